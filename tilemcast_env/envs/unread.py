"""Which scenario fields a task never reads, so that a keyword for one is not ignored in silence."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from tilemcast_env.envs.task import Task
from tilemcast_env.scenarios.world import World

# A task reads those of these that its `scenario_fields` lists.
_OF_SOME_TASKS = {
    *("rate_bps", "ladder_bps", "utility", "segment_frames", "switch_penalty", "outage_penalty"),
    *("energy_limit_j", "energy_budget_j"),
    *("view_delay_frames", "channel_delay_frames", "history_frames"),
}
# In the built-in models these shape only the frames after the first.
_OVER_TIME = {"frames", "channel.shadowing_time_s", "channel.fading_time_s", "views.drift_deg_s"}
_REPLACED_BY = {"view_model": "views", "channel_model": "channel"}


class Reading(NamedTuple):
    """What a task reads of a scenario, beside its `scenario_fields` and what all tasks read."""

    later_frames: bool = True
    margin: bool = True

    def unread_fields(self, rules: type[Task], is_synthetic: bool = True) -> set[str]:
        """The fields that a task ignores. Recordings and users' models always read `frames`."""
        unread = _OF_SOME_TASKS - set(rules.scenario_fields)
        if is_synthetic and not self.later_frames:
            unread |= _OVER_TIME
        return unread if self.margin else unread | {"margin_deg"}

    def unread_keywords(
        self, rules: type[Task], worlds: Collection[World], keywords: Mapping[str, Any]
    ) -> dict[str, str]:
        """A sentence for each field in `keywords` that is idle in all of these worlds.

        Settings that traces replace are not among them, as their reader warns of those.
        """
        unread = self.unread_fields(rules, all(world.is_synthetic for world in worlds))
        problems = {
            field: f"{field} changes nothing in the task {rules.name!r}"
            for field in sorted(unread.intersection(_fields_in(keywords)))
        }
        for model, field in _REPLACED_BY.items():
            if field in keywords and all(model in world.plugins for world in worlds):
                problems[field] = f"{field} shapes no episode, unless your {model} reads it"
        return problems


def _fields_in(keywords: Mapping[str, Any]) -> Iterator[str]:
    for name, value in keywords.items():
        yield name
        if isinstance(value, Mapping):
            yield from (f"{name}.{key}" for key in value)
