"""MultiQuality: a level for each viewer of one frame, within an energy limit."""

from tilemcast_env.tasks.multi_quality.env import MultiQualityEnv, MultiQualityVectorEnv
from tilemcast_env.tasks.multi_quality.frame import Frame, Rules, in_turn_order, make_rules
from tilemcast_env.tasks.multi_quality.heuristics import common, greedy, two_levels
from tilemcast_env.tasks.multi_quality.observation import LEVEL_FEATURES
from tilemcast_env.tasks.multi_quality.rules import MultiQualityTask
from tilemcast_env.tasks.multi_quality.search import BEAM_WIDTH, beam, best_plan

__all__ = [
    "BEAM_WIDTH",
    "LEVEL_FEATURES",
    "MULTI_QUALITY",
    "Frame",
    "MultiQualityEnv",
    "MultiQualityVectorEnv",
    "Rules",
    "beam",
    "best_plan",
    "common",
    "greedy",
    "in_turn_order",
    "make_rules",
    "two_levels",
]

MULTI_QUALITY = (MultiQualityTask, MultiQualityEnv, MultiQualityVectorEnv)
