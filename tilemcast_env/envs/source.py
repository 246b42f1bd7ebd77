"""From an env's arguments to its task: plain in one scenario, or padded over a suite."""

from typing import Any, NamedTuple

from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.task import Task
from tilemcast_env.scenarios.loading import ScenarioLike
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.scenarios.world import make_world
from tilemcast_env.suites.loading import SuiteLike, suite_worlds


class _Default(str):
    """A scenario's name that the user did not give, and so may stand beside a suite."""


PAPER, CELL = _Default("paper"), _Default("cell")


class EpisodeSource(NamedTuple):
    """The arguments that say which episodes an env plays."""

    scenario: ScenarioLike
    suite: "SuiteLike | None"
    max_viewers: int | None
    view_model: ViewModel | None
    channel_model: ChannelModel | None
    suite_block: int = 1

    def task(
        self,
        kind: type[SuiteTask],
        envs: int | None,
        fields: dict[str, Any],
        options: dict[str, Any],
    ) -> Task:
        """The task for `envs` sub-envs, or for a single env if that is None."""
        models = self.view_model, self.channel_model
        if self.suite is None:
            for name, default in (("max_viewers", None), ("suite_block", 1)):
                if getattr(self, name) != default:
                    raise ValueError(f"{name} applies to a suite; for one scenario, suite=[it]")
            return kind.rules(make_world(self.scenario, *models, **fields), envs or 1, **options)
        if not isinstance(self.scenario, _Default | None):
            raise ValueError("give either scenario or suite, not both")
        worlds = suite_worlds(self.suite, *models, **fields)
        return kind(worlds, envs, self.max_viewers, self.suite_block, options)
