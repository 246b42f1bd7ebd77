"""MultiQuality in the benchmark and in training."""

from typing import ClassVar

import numpy as np

from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.tasks.multi_quality.network import TurnArchitecture
from tilemcast_agents.tasks.multi_quality.references import REFERENCES, oracle_rollouts
from tilemcast_agents.tasks.profile import Performance, TaskProfile
from tilemcast_env.toolkit import Feed, Floats, World


class MultiQuality(TaskProfile):
    name = "multi_quality"
    references = REFERENCES
    baseline = "common"
    figures: ClassVar = {
        "return": "return",
        "mean_rate_bps": "rate",
        "unserved": "unserved",
        "energy_j": "energy",
    }
    algorithms: ClassVar = {"ppo": ("turn", "levels"), "dqn": ("turn",)}
    protocol_fields: ClassVar = {"viewers": 16}
    hidden = ()
    training_aids = ("twins", "worst_regret")
    architecture = TurnArchitecture

    def oracle(self, world: World, seeds: range) -> Rollouts:
        return oracle_rollouts(self.name, world, seeds)

    def result(self, world: World, rollouts: Rollouts, oracle: Rollouts) -> Performance:
        returns = rollouts["reward"].sum(axis=1)
        at_the_end = {key: float(rollouts[key][:, -1].mean()) for key in list(self.figures)[1:]}
        return Performance(returns, {"return": float(returns.mean())} | at_the_end)

    def top_of_scale(self, world: World, oracle: Rollouts) -> Floats:
        returns = super().top_of_scale(world, oracle)
        return np.where(oracle["exact"][:, 0], returns, oracle["upper_bound"][:, 0])

    def cause_of_a_tie(self, episodes: Feed) -> str | None:
        is_alone = episodes.world.scenario.viewers == 1
        return "With one viewer, the baseline is optimal" if is_alone else None

    def notes(self, oracle: Rollouts) -> list[str]:
        exact = oracle["exact"][:, 0]
        if exact.all():
            return []
        return [
            f"the search did not prove the optimum of {(exact == 0).sum()} of the {len(exact)} "
            "frames. There a score of 1 is its upper bound, so all scores may be too low"
        ]

    def steps_an_episode(self, setup: Setup) -> float:
        return 1 if setup.action == "levels" else setup.world.scenario.viewers

    def frames_an_episode(self, frames: int) -> int:
        return 1
