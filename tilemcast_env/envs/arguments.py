"""The arguments that all envs share, written once for their constructors and docstrings."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from gymnasium.vector import AutoresetMode

from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.source import EpisodeSource
from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.scenarios.loading import ScenarioLike
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.suites.loading import SuiteLike

_OF_ALL = """\
    scenario: the system's parameters, as anything that `load_scenario` takes, such as `cell`.
    suite: in place of a scenario, many of them, as anything that `load_suite` takes.
    max_viewers: to how many viewers a suite's spaces are padded; by default its most.
    by_viewer: add each viewer's rate, energy, time and power to `info`, as `viewer_rate_bps` etc.
    view_model: your own `ViewModel` of where viewers look.
    channel_model: your own `ChannelModel`.
    render_mode: `rgb_array` or `ansi`; for a single env also `human`.
    **fields: fields of the `Scenario` to replace, such as `viewers` or `head_traces`."""
_OF_VECTOR_ENVS = """\
    num_envs: how many sub-envs, which one call steps together.
    suite_block: each scenario of a suite gets neighbouring sub-envs, in multiples of this.
    autoreset_mode: Gymnasium's `NextStep`, `SameStep` or `Disabled`."""


class Constructors(NamedTuple):
    """The `__init__` of a task's single env, and that of its vector env."""

    single: Callable[..., None]
    vector: Callable[..., None]


def constructors(kind: type[SuiteTask], default_scenario: str, **own: str | None) -> Constructors:
    """Those of the task that `kind` pads. `own` are that task's arguments, with their defaults."""

    def single(
        self: SingleEnv[Any],
        scenario: ScenarioLike = default_scenario,
        *,
        suite: "SuiteLike | None" = None,
        max_viewers: int | None = None,
        by_viewer: bool = False,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        source = EpisodeSource(scenario, suite, max_viewers, view_model, channel_model)
        options = {name: fields.pop(name, default) for name, default in own.items()}
        task = self._task_from(kind, source, None, fields, **options)
        SingleEnv.__init__(self, task, render_mode, by_viewer)

    def vector(
        self: NativeVectorEnv[Any],
        num_envs: int = 1,
        scenario: ScenarioLike = default_scenario,
        *,
        suite: "SuiteLike | None" = None,
        max_viewers: int | None = None,
        by_viewer: bool = False,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        suite_block: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        source = EpisodeSource(scenario, suite, max_viewers, view_model, channel_model, suite_block)
        options = {name: fields.pop(name, default) for name, default in own.items()}
        task = self._task_from(kind, source, num_envs, fields, **options)
        NativeVectorEnv.__init__(self, task, autoreset_mode, render_mode, by_viewer)

    return Constructors(_showing(own, single, kind), _showing(own, vector, kind))


def _showing(
    own: Mapping[str, str | None], function: Callable[..., None], kind: type[SuiteTask]
) -> Callable[..., None]:
    """The function as an `__init__` whose signature names the task's own arguments too."""
    signature, types = inspect.signature(function), inspect.get_annotations(kind.rules.__init__)
    parameters, keyword = list(signature.parameters.values()), inspect.Parameter.KEYWORD_ONLY
    place = list(signature.parameters).index("by_viewer")
    parameters[place:place] = [
        inspect.Parameter(name, keyword, default=default, annotation=types[name])
        for name, default in own.items()
    ]
    function.__name__ = function.__qualname__ = "__init__"
    vars(function)["__signature__"] = signature.replace(parameters=parameters)
    return function


def complete_docstrings(env_id: str, single: type, vector: type) -> None:
    """Add to the task's own arguments, which its single env gives, those that all envs share."""
    if single.__doc__ is None:  # under python -OO
        return
    start, _, example = inspect.cleandoc(single.__doc__).partition("\n\nExample:")
    single.__doc__ = f"{start}\n{_OF_ALL}\n\nExample:{example}"
    own = start.partition("Args:\n")[2]
    vector.__doc__ = (
        f"{vector.__doc__}\n\nArgs:\n{_OF_VECTOR_ENVS}\n{own}\n{_OF_ALL}\n\n"
        f'Example:\n    >>> envs = gym.make_vec("{env_id}", num_envs=64, scenario="cell")'
    )
