"""What the envs share whose actions divide time: from times in seconds to an action's entries."""

import math
import warnings

from numpy.typing import ArrayLike

from tilemcast_env.envs.base import BaseEnv, TaskType
from tilemcast_env.kernels.arrays import Floats


class TimedEnv(BaseEnv[TaskType]):
    _has_clipped_times = False

    def _tilts_for(self, time_s: ArrayLike) -> Floats:
        """(envs, entries), within the Box. An env warns once, however many scenarios it plays."""
        tilts, scale = self._started_task().tilts_for(time_s), self.action_scale or 0
        if (reach := abs(tilts).max()) <= 1 + 1e-9:
            return tilts.clip(-1, 1)
        self._tell_of_reading("clipped_times")
        if not self._has_clipped_times:
            self._has_clipped_times = True
            warnings.warn(
                f"these times need action_scale={math.ceil(100 * reach * scale) / 100:g} or more, "
                f"not {scale:g}, so action_for() clips them. Later frames may need more still, "
                "and a larger scale changes no time that fits",
                stacklevel=3,
            )
        return tilts.clip(-1, 1)
