"""The Gymnasium envs of Energy."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env.envs.arguments import constructors
from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.source import PAPER
from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.timed import TimedEnv
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.kernels.arrays import Floats32
from tilemcast_env.tasks.energy.rules import EnergyTask


class EnergySuite(SuiteTask):
    rules = EnergyTask
    action_entries: ClassVar = {"viewer": (0, 1)}


_CONSTRUCTORS = constructors(
    EnergySuite, PAPER, action="viewer", reward="saving", action_scale=None
)


class _WithTimes(TimedEnv[EnergyTask]):
    def action_for(self, *, time_s: ArrayLike) -> Floats32:
        """The action for a TDMA time allocation of your own, in the next frame.

        Args:
            time_s: a time for each entry of an action; in a vector env also (envs, entries). They
                are scaled to fill the frame. An entry needs time if it has tiles to send, and else
                gets none. Times beyond the reach of `action_scale` are clipped, with one warning.

        Returns:
            An action for `step`.

        Example:
            >>> env = gym.make("TileMcast/Energy-v0", scenario="cell").unwrapped
            >>> observation, info = env.reset(seed=0)
            >>> action = env.action_for(time_s=env.state.loads / env.state.gains**0.1)
        """
        return self._tilts_for(time_s).astype(np.float32)[self._own_envs]


class EnergyEnv(_WithTimes, SingleEnv[EnergyTask]):
    """`TileMcast/Energy-v0`: allocate TDMA time to send all viewers' tiles with the least energy.

    A tile is multicast once, for the weakest viewer that needs it, and counts to that one's load.
    The observation holds each viewer's direction, channel power gain and load, then the frame's
    spectral efficiency and SNR. One step is one frame, and the episode is truncated after `frames`.
    Frames stand alone, so learn with a discount of 0. See docs/tasks/energy.md.

    Args:
        action: `viewer` is Box(-1, 1, (viewers,)). The load of viewer k gets time in proportion to
            `load[k] * exp(action_scale * a[k])`, so zero is equal time per tile. `group` has an
            entry for each set of viewers, whose index is the sum of `2**k` over the set, minus 1.
        reward: `saving` is `E0 / E - 1`, for the frame's energy E and that of equal time per tile
            E0. `energy` is -E in joules.
        action_scale: by default the least that reaches the optimum in every frame, up to 3.

    Example:
        >>> gym.make("TileMcast/Energy-v0", scenario="cell", viewers=4).action_space
        Box(-1.0, 1.0, (4,), float32)
    """

    __init__ = _CONSTRUCTORS.single


class EnergyVectorEnv(_WithTimes, NativeVectorEnv[EnergyTask]):
    """Many episodes of `EnergyEnv` side by side, as `gym.make_vec` makes them."""

    __init__ = _CONSTRUCTORS.vector
