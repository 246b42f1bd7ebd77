"""Whether a benchmark follows the protocol of the leaderboard."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tilemcast_agents.results.records import Benchmarked, Report, Suite
from tilemcast_agents.seeds import DEFAULT_EPISODES
from tilemcast_env import Scenario, load_scenario, load_suite
from tilemcast_env.toolkit import unread_fields

_EPISODES, _TRAINING_SEEDS = 1000, 5
_SUITES, _TRAINING_SEEDS_ON_A_SUITE = ("unseen", "beyond"), 3


class Remedy(NamedTuple):
    """The arguments that would follow the protocol, and the runs that a learner lacks, or 0."""

    arguments: dict[str, int]
    runs: int = 0


def remedy(result: Benchmarked) -> Remedy:
    """Empty if the protocol is followed, or the result is on none of the leaderboard's places."""
    first, profile = result.all_reports[0], result.all_reports[0].profile
    wanted = {"episodes": _EPISODES, "seed": 0}
    if isinstance(result, Suite):
        places = [list(load_suite(name).values()) for name in _SUITES]
        wanted["episodes"], runs = DEFAULT_EPISODES, _TRAINING_SEEDS_ON_A_SUITE
    else:
        fields = profile.protocol_fields
        names = profile.protocol_scenarios if isinstance(result, Report) else ()
        places = [[load_scenario(name, **changes)] for name in names for changes in ({}, fields)]
        wanted, runs = {**fields, **wanted}, _TRAINING_SEEDS
    if not any(_are_of(result.all_reports, scenarios) for scenarios in places):
        return Remedy({})
    given = first.scenario | {"episodes": first.episodes, "seed": first.seed}
    lacks_runs = any(0 < row.seeds < runs for row in first.policies.values())
    return Remedy({k: v for k, v in wanted.items() if given[k] != v}, runs if lacks_runs else 0)


def _are_of(reports: Sequence[Report], scenarios: Sequence[Scenario]) -> bool:
    def read(fields: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in fields.items() if name not in unread}

    unread = unread_fields(reports[0].task)
    played = [None if report.plugins else read(report.scenario) for report in reports]
    return played == [read(scenario.model_dump(mode="json")) for scenario in scenarios]
