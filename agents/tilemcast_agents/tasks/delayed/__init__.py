"""Delayed in the benchmark and in training."""

from typing import ClassVar

from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.tasks.delayed.network import ReportArchitecture
from tilemcast_agents.tasks.delayed.references import REFERENCES
from tilemcast_agents.tasks.profile import Performance, TaskProfile
from tilemcast_env.toolkit import World


class Delayed(TaskProfile):
    name = "delayed"
    references = REFERENCES
    baseline = "fixed"
    figures: ClassVar = {
        "return": "return",
        "seen": "seen",
        "mean_rate_bps": "rate",
        "lost_to_view": "lost to view",
        "lost_to_fading": "lost to fading",
    }
    algorithms: ClassVar = {"ppo": ("viewer",)}
    hidden = ("state", "oracle", "copy")
    training_aids = ("twins",)
    architecture = ReportArchitecture

    def result(self, world: World, rollouts: Rollouts, oracle: Rollouts) -> Performance:
        returns = rollouts["reward"].sum(axis=1)
        means = {"return": returns, "mean_rate_bps": rollouts["rate_bps"]} | rollouts
        return Performance(returns, {key: float(means[key].mean()) for key in self.figures})
