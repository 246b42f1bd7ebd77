"""Quality and Budget: pick a level for each segment, under a limit a frame or a budget in all."""

from tilemcast_env.tasks.levels.ceiling import causal_ceiling
from tilemcast_env.tasks.levels.env import BudgetEnv, BudgetVectorEnv, QualityEnv, QualityVectorEnv
from tilemcast_env.tasks.levels.rehearsal import BudgetRehearsal, QualityRehearsal, Rehearsal
from tilemcast_env.tasks.levels.rules import BudgetTask, QualityTask

__all__ = [
    "BUDGET",
    "QUALITY",
    "BudgetRehearsal",
    "QualityRehearsal",
    "Rehearsal",
    "causal_ceiling",
]

QUALITY = (QualityTask, QualityEnv, QualityVectorEnv)
BUDGET = (BudgetTask, BudgetEnv, BudgetVectorEnv)
