"""Gymnasium environments for multicast of tiled 360-degree video, with exact oracles.

Importing the package registers `TileMcast/Energy-v0`, `Quality-v0`, `Budget-v0`, `MultiQuality-v0`
and `Delayed-v0`. Start with `env = gym.make("TileMcast/Energy-v0", scenario="cell")` and
`help(env.unwrapped)`. `load_scenario` holds the system's parameters, `solve_frame` gives the best
TDMA schedule of one frame, and the package `tilemcast_agents` scores and trains schedulers.

The names in `__all__` are the public interface. Their examples assume that you have imported
`gymnasium as gym`, `numpy as np`, `tilemcast_env as tm` and pathlib's `Path`.
"""

from tilemcast_env import source as _source  # noqa: F401  (first, to note the source as it is)
from tilemcast_env.envs.dict_observation import DictObservation, VectorDictObservation
from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.envs.task import State
from tilemcast_env.physics.allocation import Allocation, solve
from tilemcast_env.physics.groups import Group, partition
from tilemcast_env.physics.rate import best_rate
from tilemcast_env.scenarios.loading import load_scenario
from tilemcast_env.scenarios.one_frame import Schedule, needed_tiles, solve_frame
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.scenarios.safe_rate import SafeRate, max_rate, safe_rate
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.suites.drawing import draw_suite
from tilemcast_env.suites.loading import load_suite
from tilemcast_env.tasks.energy.reward import reward_function
from tilemcast_env.tasks.multi_quality.search import LevelPlan, solve_levels
from tilemcast_env.tasks.table import parallel_env
from tilemcast_env.tasks.table import register as _register
from tilemcast_env.traces import (
    ChannelTraces,
    HeadTraces,
    TraceWarning,
    read_channel_traces,
    read_head_traces,
    read_tile_sizes,
)

__version__ = "0.2.0"
__all__ = [
    "Allocation",
    "ChannelModel",
    "ChannelTraces",
    "DictObservation",
    "Group",
    "HeadTraces",
    "LevelPlan",
    "ObservationLayout",
    "SafeRate",
    "Scenario",
    "Schedule",
    "State",
    "TraceWarning",
    "VectorDictObservation",
    "ViewModel",
    "best_rate",
    "draw_suite",
    "load_scenario",
    "load_suite",
    "max_rate",
    "needed_tiles",
    "parallel_env",
    "partition",
    "read_channel_traces",
    "read_head_traces",
    "read_tile_sizes",
    "reward_function",
    "safe_rate",
    "solve",
    "solve_frame",
    "solve_levels",
]

_register()
