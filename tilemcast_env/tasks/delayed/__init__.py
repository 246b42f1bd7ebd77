"""Delayed: send each frame on reports of views and gains that are out of date."""

from tilemcast_env.tasks.delayed.actions import ENTRIES, action_from_changes
from tilemcast_env.tasks.delayed.env import DelayedEnv, DelayedVectorEnv
from tilemcast_env.tasks.delayed.observation import TURN_DEG
from tilemcast_env.tasks.delayed.rehearsal import Rehearsal
from tilemcast_env.tasks.delayed.rules import DelayedTask

__all__ = ["DELAYED", "ENTRIES", "TURN_DEG", "Rehearsal", "action_from_changes"]

DELAYED = (DelayedTask, DelayedEnv, DelayedVectorEnv)
