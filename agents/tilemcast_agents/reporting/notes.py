"""What a reader of a benchmark must know, as lines of the log."""

import logging
from collections.abc import Iterable

from rich.console import Console

from tilemcast_agents.policies.away import TO_ADAPT
from tilemcast_agents.reporting.tables import places
from tilemcast_agents.results.records import Benchmarked, Suite
from tilemcast_agents.scoring import protocol
from tilemcast_agents.scoring.statistics import FEW_EPISODES
from tilemcast_env.traces import printable


def log(notes: Iterable[str]) -> None:
    logger = logging.getLogger(__name__)
    is_default = logger.isEnabledFor(logging.WARNING) and not logger.hasHandlers()
    say = print if is_default and Console().is_jupyter else logger.warning  # else it would be red
    for note in notes:
        say(f"note: {printable(note)}")


def _merged(result: Benchmarked) -> list[str]:
    """Each note of a result once, and only the first of its reports' commands."""
    where: dict[str, list[str]] = {}
    commands = []
    for place, report in places(result, ""):
        for fact, _, command in (note.partition(TO_ADAPT) for note in report.notes):
            where.setdefault(fact, []).append(place[2:])  # after the separator
            if command:
                advice = f"adapt generalist to {place[2:] or 'this scenario'}: {command}"
                commands.append(f"if a shipped agent trails the references, {advice}")
    notes = [
        f"{', '.join(names)}: {note}" if len(names) < len(result.all_reports) else note
        for note, names in where.items()
    ]
    return notes + commands[:1] + (result.notes if isinstance(result, Suite) else [])


def log_notes(result: Benchmarked, as_flags: bool) -> None:
    """Log its notes. Advice names the command line's flags, or Python's arguments."""
    notes = _merged(result)
    if (episodes := result.all_reports[0].episodes or 0) <= FEW_EPISODES:
        notes.append(
            f"the episodes are too few ({episodes}) for an interval to hold 95%; play 50 or more"
        )
    arguments, runs = protocol.remedy(result)
    form, between = ("--{} {}", " ") if as_flags else ("{}={}", ", ")
    remedies = [between.join(form.format(*item) for item in arguments.items())] * bool(arguments)
    if remedies := remedies + [f"{runs} runs for each learner"] * bool(runs):
        notes.append(f"to follow the leaderboard's protocol, give {' and '.join(remedies)}")
    log(notes)
