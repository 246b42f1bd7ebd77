"""The Gymnasium envs of MultiQuality."""

from typing import Any, ClassVar

from tilemcast_env.envs.arguments import constructors
from tilemcast_env.envs.base import BaseEnv
from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.source import CELL
from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.unread import Reading
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.kernels.arrays import Bools, Ints
from tilemcast_env.tasks.multi_quality.frame import UNSERVED
from tilemcast_env.tasks.multi_quality.rules import MultiQualityTask


class MultiQualitySuite(SuiteTask):
    rules = MultiQualityTask
    action_entries: ClassVar = {"turn": None, "levels": (0, 1)}

    def action_masks(self) -> Any:
        return self._joined(lambda part: part.padding.masks(part.task.action_masks()))

    def next_viewer(self) -> Any:
        return self._joined(lambda part: part.task.next_viewer())

    def levels(self) -> Any:
        return self._joined(lambda part: part.padding.by_viewer(part.task.levels(), UNSERVED))


_CONSTRUCTORS = constructors(MultiQualitySuite, CELL, action="turn")


class _WithTurns(BaseEnv[MultiQualityTask]):
    _reading = Reading(later_frames=False)

    def action_masks(self) -> Bools:
        """Which quality levels fit the energy limit for the next viewer; level 0 if none does.

        Returns:
            A bool array (levels,). With `action="levels"` it is (viewers x levels,), and marks what
            would fit for each viewer alone. A vector env adds a leading axis of envs.

        Example:
            >>> env = gym.make("TileMcast/MultiQuality-v0")
            >>> observation, info = env.reset(seed=0)
            >>> highest = np.flatnonzero(env.unwrapped.action_masks())[-1]
        """
        return self._started_task().action_masks()[self._own_envs]

    @property
    def next_viewer(self) -> Any:
        """The index of the viewer whose turn it is; -1 once the episode has ended."""
        return self._own_numbers(self._started_task().next_viewer())

    @property
    def levels(self) -> Ints:
        """Each viewer's quality level so far; -1 if it is not served, or still waits."""
        return self._started_task().levels()[self._own_envs]

    def oracle_return(self) -> Any:
        """The best return of the whole present episode, which is the `reward` of `solve_levels`.

        Returns:
            A float; in a vector env, (envs,).

        Example:
            >>> env = gym.make("TileMcast/MultiQuality-v0")
            >>> observation, info = env.reset(seed=0)
            >>> round(env.unwrapped.oracle_return(), 2)
            0.82
        """
        return self._own_numbers(self._read("oracle").oracle_return())


class MultiQualityEnv(_WithTurns, SingleEnv[MultiQualityTask]):
    """`TileMcast/MultiQuality-v0`: pick each viewer's video rate in a frame, under an energy limit.

    Viewers take turns from the weakest. They share a transmission only where they need the same
    tile at the same quality level. A level that does not fit `energy_limit_j` is replaced by the
    highest that does, and earns its QoE (`utility`) over the number of viewers. If none fits, the
    viewer is not served, and earns `-outage_penalty` over that number. The episode is terminated
    after the last viewer. See docs/tasks/multi-quality.md.

    Args:
        action: `turn` is Discrete, an index into `ladder_bps`, with a step for each viewer.
            `levels` is MultiDiscrete, with an entry for each viewer and one step in all.

    Example:
        >>> gym.make("TileMcast/MultiQuality-v0", viewers=3, action="levels").action_space
        MultiDiscrete([6 6 6])
    """

    __init__ = _CONSTRUCTORS.single


class MultiQualityVectorEnv(_WithTurns, NativeVectorEnv[MultiQualityTask]):
    """Many episodes of `MultiQualityEnv` side by side, as `gym.make_vec` makes them."""

    __init__ = _CONSTRUCTORS.vector
