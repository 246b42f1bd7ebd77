"""Delayed in the benchmark and in training."""

from typing import ClassVar

from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.tasks.delayed.network import ReportArchitecture
from tilemcast_agents.tasks.delayed.references import REFERENCES
from tilemcast_agents.tasks.profile import Performance, TaskProfile
from tilemcast_env.toolkit import Feed, World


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

    def cause_of_a_tie(self, episodes: Feed) -> str | None:
        scenario = episodes.world.scenario
        is_late = scenario.view_delay_frames or scenario.channel_delay_frames
        return None if is_late else "With both delays 0, the reports are the truth"
