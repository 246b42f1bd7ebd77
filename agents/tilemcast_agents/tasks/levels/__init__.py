"""Quality and Budget in the benchmark and in training."""

from typing import ClassVar

import numpy as np

from tilemcast_agents.networks.set_network import SetArchitecture
from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.playing.rollouts import keys_of
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.progress import Stage
from tilemcast_agents.tasks.levels import heuristics
from tilemcast_agents.tasks.levels.briefing import LevelBriefing
from tilemcast_agents.tasks.levels.references import references_of
from tilemcast_agents.tasks.profile import Performance, TaskProfile
from tilemcast_env import ObservationLayout
from tilemcast_env.tasks.levels import BudgetRehearsal, QualityRehearsal, causal_ceiling
from tilemcast_env.toolkit import Feed, Floats, World

_CEILINGS_AT_ONCE = 96


class _Architecture(SetArchitecture):
    # A joint action's first entry must explore whole levels, where a time share needs only a nudge.
    frame_log_stds = (-1.2,)
    briefing_type = LevelBriefing

    @staticmethod
    def reads(layout: ObservationLayout) -> bool:
        return "segment_left" in layout.frame_features


class _Levels(TaskProfile):
    baseline = "constant"
    figures: ClassVar = {
        "return": "return",
        "mean_rate_bps": "rate",
        "lost_frames": "lost frames",
        "switches": "switches",
        "energy_j": "energy",
    }
    algorithms: ClassVar = {
        "ppo": ("level", "joint"),
        "a2c": ("level", "joint"),
        "sac": ("joint",),
        "td3": ("joint",),
        "dqn": ("level",),
    }
    architecture = _Architecture

    def result(self, world: World, rollouts: Rollouts, oracle: Rollouts) -> Performance:
        returns = rollouts["reward"].sum(axis=1)
        bits = rollouts["rate_bps"] * rollouts["delivered_frames"]
        figures = {
            "return": float(returns.mean()),
            "mean_rate_bps": float(bits.sum(axis=1).mean()) / world.scenario.frames,
        }
        for key in ("lost_frames", "switches", "energy_j"):
            figures[key] = float(rollouts[key].sum(axis=1).mean())
        return Performance(returns, figures)

    def cause_of_a_tie(self, episodes: Feed) -> str | None:
        has_choice = len(episodes.world.scenario.ladder_bps) > 1
        return None if has_choice else "With one level in ladder_bps, there is nothing to choose"

    def steps_an_episode(self, setup: Setup) -> float:
        scenario = setup.world.scenario
        return scenario.frames / (1 if setup.action == "joint" else scenario.segment_frames)


class Quality(_Levels):
    name = "quality"
    references = references_of(QualityRehearsal, greedy=heuristics.QualityGreedy)

    def causal_ceiling(self, world: World, seeds: range) -> Floats | None:
        if not world.is_synthetic:
            return None
        parts = (
            seeds[start : start + _CEILINGS_AT_ONCE]
            for start in range(0, len(seeds), _CEILINGS_AT_ONCE)
        )
        bounds = []
        with Stage("causal ceiling", len(seeds)) as stage:
            for part in parts:
                bounds.append(causal_ceiling(world, keys_of(part)))
                stage.advance(len(part))
        return np.concatenate(bounds)


class Budget(_Levels):
    name = "budget"
    energy_field = "energy_budget_j"
    references = references_of(
        BudgetRehearsal,
        greedy=heuristics.BudgetGreedy,
        pacing=heuristics.Pacing,
        lyapunov=heuristics.Lyapunov,
        mpc=heuristics.ModelPredictive,
    )
