"""Scoring policies on one fixed set of episodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tilemcast_agents.episodes import Setup, batches, play
from tilemcast_agents.evaluation import statistics
from tilemcast_agents.policies.loading import ZERO_SCORE, Player, find_player
from tilemcast_env import checks
from tilemcast_env.envs.seeding import first_keys
from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics.power import MAX_ENERGY_J
from tilemcast_env.physics.schemes import SCHEMES, scheme_energy_j
from tilemcast_env.scenarios.feed import whole_episodes

RATIO_PERCENTILES = (1, 5, 25, 50, 75, 95, 99, 100)


@dataclass(frozen=True)
class Result:
    """`by_episode` is what the score is on: mean energy a frame, or return."""

    by_episode: Floats
    figures: dict[str, Any]


class Judge:
    def __init__(self, setup: Setup, seeds: range) -> None:
        checks.must_fit_in_memory(
            f"{len(seeds):,} episodes", 200 * len(seeds) * setup.world.scenario.frames
        )
        self.setup, self.seeds = setup, seeds

    @cached_property
    def oracle(self) -> Result:
        if self.setup.task == "energy":
            return self._energy_result(self._optimal_j)
        return self._play(find_player("oracle", Setup(self.setup.task, self.setup.world)))

    @cached_property
    def baseline(self) -> Result:
        return self.result(self.entrant(ZERO_SCORE[self.setup.task]))

    def entrant(self, policy: object) -> Player | str:
        """Finds a policy, or fails, before time is spent. What needs no env stays a name."""
        computed = ("oracle", *SCHEMES[1:]) if self.setup.task == "energy" else ("oracle",)
        if isinstance(policy, str) and policy in computed:
            return policy
        return find_player(policy, self.setup)

    def result(self, entrant: Player | str) -> Result:
        if isinstance(entrant, Player):
            return self._play(entrant)
        return self.oracle if entrant == "oracle" else self._energy_result(self._scheme_j(entrant))

    def score(self, result: Result) -> float | None:
        return statistics.score(result.by_episode, self.baseline.by_episode, self.oracle.by_episode)

    def summary(self, result: Result) -> dict[str, Any]:
        """The score, its interval and the other figures. What overflows a float is None."""
        if result.figures["energy_j"] is None:
            return {"score": None, "score_ci95": None, "heavy_tailed": False} | result.figures
        samples = (result.by_episode, self.baseline.by_episode, self.oracle.by_episode)
        scores = {"score": self.score(result), "score_ci95": statistics.score_interval(*samples)}
        return scores | {"heavy_tailed": statistics.is_heavy_tailed(*samples)} | result.figures

    def _play(self, player: Player) -> Result:
        played = play(*player, self.seeds)
        if self.setup.task == "energy":
            return self._energy_result(played["energy_j"])
        returns = played["reward"].sum(axis=1)
        bits = played["rate_bps"] * played["delivered_frames"]
        figures = {
            "return": float(returns.mean()),
            "mean_rate_bps": float(bits.sum(axis=1).mean()) / self.setup.world.scenario.frames,
        }
        totals = ("lost_frames", "switches", "energy_j")
        return Result(returns, figures | {k: float(played[k].sum(axis=1).mean()) for k in totals})

    @cached_property
    def _optimal_j(self) -> Floats:
        return self._scheme_j("optimal")

    def _scheme_j(self, scheme: str) -> Floats:
        world, parts = self.setup.world, []
        link = (world.nats, *world.link)
        for seeds in batches(world, self.seeds):
            feed = whole_episodes(world, first_keys(np.array(seeds, np.uint64)))
            parts.append(scheme_energy_j(scheme, world.masks, feed.directions, feed.gains, *link))
        return np.concatenate(parts).reshape(len(self.seeds), -1)

    def _energy_result(self, energy_j: Floats) -> Result:
        if energy_j.max() >= MAX_ENERGY_J:
            names = ("energy_j", "energy_ratio", "frame_ratio_percentiles")
            return Result(energy_j.mean(axis=1), dict.fromkeys(names))
        with np.errstate(all="ignore"):
            spread = np.percentile(energy_j / self._optimal_j, RATIO_PERCENTILES)
            ratio = energy_j.mean() / self._optimal_j.mean()
        figures = {
            "energy_j": float(energy_j.mean()),
            "energy_ratio": statistics.finite(ratio),
            "frame_ratio_percentiles": {
                str(rank): statistics.finite(value)
                for rank, value in zip(RATIO_PERCENTILES, spread, strict=True)
            },
        }
        return Result(energy_j.mean(axis=1), figures)
