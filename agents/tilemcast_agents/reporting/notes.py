"""What a reader of a benchmark must know, as lines of the log."""

import logging
from collections.abc import Iterable

from tilemcast_agents.results.records import Benchmarked, Suite
from tilemcast_agents.scoring import protocol
from tilemcast_agents.scoring.statistics import FEW_EPISODES
from tilemcast_env.traces import printable


def log(notes: Iterable[str]) -> None:
    for note in notes:
        logging.getLogger(__name__).warning("note: %s", printable(note))


def log_notes(result: Benchmarked, as_flags: bool) -> None:
    """Log each note once. Advice names the command line's flags, or Python's arguments."""
    notes = list(dict.fromkeys(note for report in result.all_reports for note in report.notes))
    if isinstance(result, Suite):
        notes = [f"{_where(result, note)}: {note}" for note in notes] + result.notes
    if (episodes := result.all_reports[0].episodes or 0) <= FEW_EPISODES:
        notes.append(
            f"{episodes} episodes are too few for an interval to hold 95%; play 50 or more"
        )
    arguments, runs = protocol.remedy(result)
    form, between = ("--{} {}", " ") if as_flags else ("{}={}", ", ")
    remedies = [between.join(form.format(*item) for item in arguments.items())] * bool(arguments)
    if remedies := remedies + [f"{runs} runs for each learner"] * bool(runs):
        notes.append(f"to follow the leaderboard's protocol, give {' and '.join(remedies)}")
    log(notes)


def _where(suite: Suite, note: str) -> str:
    names = [name for name, report in suite.reports.items() if note in report.notes]
    return ", ".join(names) if len(names) < len(suite.reports) else "every scenario"
