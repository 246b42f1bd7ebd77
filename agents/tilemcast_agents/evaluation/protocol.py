"""Whether a benchmark follows the protocol of the leaderboard."""

from collections.abc import Mapping, Sequence
from typing import Any

from tilemcast_agents.evaluation.rows import Report
from tilemcast_agents.seeds import DEFAULT_EPISODES
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import Scenario, load_scenario, load_suite
from tilemcast_env.toolkit import unread_fields

_EPISODES, _TRAINING_SEEDS = 1000, 5
_SUITES, _TRAINING_SEEDS_ON_A_SUITE = ("unseen", "beyond"), 3


def departure(reports: Sequence[Report], is_suite: bool) -> str:
    """One line that says what differs and how to follow the protocol; or "" if nothing does."""
    first, profile = reports[0], PROFILES[reports[0]["task"]]
    if is_suite:
        allowed = [list(load_suite(name).values()) for name in _SUITES]
        place, flags = "suite", f"--suite {_SUITES[0]}"
    else:
        fields = profile.protocol_fields
        allowed = [[load_scenario(name, **fields)] for name in profile.protocol_scenarios]
        place, flags = "scenario", f"--scenario {profile.protocol_scenarios[0]}"
        flags += "".join(f" --{name} {value}" for name, value in fields.items())
    episodes = DEFAULT_EPISODES if is_suite else _EPISODES
    runs = _TRAINING_SEEDS_ON_A_SUITE if is_suite else _TRAINING_SEEDS
    seeds = [row.get("seeds", runs) for row in first["policies"].values()]
    checked = {
        place: (any(_are_of(reports, scenarios) for scenarios in allowed), flags),
        "episodes": (first["episodes"] == episodes, f"--episodes {episodes}"),
        "seed": (first["seed"] == 0, "--seed 0"),
        "training seeds": (min(seeds) >= runs, f"and {runs} runs for each learner"),
    }
    remedies = {what: remedy for what, (is_kept, remedy) in checked.items() if not is_kept}
    if not remedies:
        return ""
    return (
        f"this departs from the leaderboard's protocol in its {' and '.join(remedies)}. "
        f"To follow it, give {' '.join(remedies.values()).removeprefix('and ')}"
    )


def _are_of(reports: Sequence[Report], scenarios: Sequence[Scenario]) -> bool:
    def read(fields: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in fields.items() if name not in unread}

    unread = unread_fields(reports[0]["task"])
    played = [None if report["plugins"] else read(report["scenario"]) for report in reports]
    return played == [read(scenario.model_dump(mode="json")) for scenario in scenarios]
