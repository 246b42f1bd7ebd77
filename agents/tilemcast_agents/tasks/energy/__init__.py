"""Energy in the benchmark and in training."""

from typing import ClassVar

import numpy as np

from tilemcast_agents.networks.set_network import SetArchitecture
from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.tasks.energy.briefing import EnergyBriefing
from tilemcast_agents.tasks.energy.references import REFERENCES, scheme_rollouts
from tilemcast_agents.tasks.profile import Measure, Performance, TaskProfile
from tilemcast_env import ObservationLayout
from tilemcast_env.toolkit import MAX_ENERGY_J, Feed, Floats, World

_RATIO_PERCENTILES = (1, 5, 25, 50, 75, 95, 99, 100)
_FEW_FRAMES = 0.1


class _Architecture(SetArchitecture):
    frame_log_stds = ()
    briefing_type = EnergyBriefing

    @staticmethod
    def reads(layout: ObservationLayout) -> bool:
        return layout.frame_features == ("efficiency", "snr")


class Energy(TaskProfile):
    name = "energy"
    references = REFERENCES
    baseline = "equal_per_tile"
    measure = Measure("energy_j", "energy a frame", lower_is_better=True)
    figures: ClassVar = {measure.key: measure.title, "energy_ratio": "ratio to optimum"}
    algorithms: ClassVar = dict.fromkeys(("ppo", "a2c", "sac", "td3"), ("viewer", "group"))
    plays_oracle = False
    protocol_scenarios = ("cell", "paper")
    hidden = ()
    energy_field = None
    training_aids = ("twins", "log_reward")
    architecture = _Architecture

    def oracle(self, world: World, seeds: range) -> Rollouts:
        """The optimum's rollouts. They are computed, so no action scale limits them."""
        return scheme_rollouts("optimal", world, seeds)

    def result(self, world: World, rollouts: Rollouts, oracle: Rollouts) -> Performance:
        energy_j, optimal_j = rollouts["energy_j"], oracle["energy_j"]
        if energy_j.max() >= MAX_ENERGY_J:
            names = ("energy_j", "energy_ratio", "frame_ratio_percentiles")
            return Performance(energy_j.mean(axis=1), dict.fromkeys(names))
        with np.errstate(all="ignore"):
            spread = np.percentile(energy_j / optimal_j, _RATIO_PERCENTILES)
            ratio = energy_j.mean() / optimal_j.mean()
        figures = {
            "energy_j": float(energy_j.mean()),
            "energy_ratio": _finite(ratio),
            "frame_ratio_percentiles": {
                str(rank): _finite(value)
                for rank, value in zip(_RATIO_PERCENTILES, spread, strict=True)
            },
        }
        return Performance(energy_j.mean(axis=1), figures)

    def cause_of_a_tie(self, episodes: Feed) -> str | None:
        is_flat = not np.ptp(episodes.gains, axis=1).any()
        return "With one viewer or equal gains, the baseline is optimal" if is_flat else None

    def notes(self, oracle: Rollouts) -> list[str]:
        """A note if the chunks that take half of the optimum's energy hold few of the frames."""
        if "chunk" not in oracle:
            return []
        chunks, energy_j = oracle["chunk"].astype(int).ravel(), oracle["energy_j"].ravel()
        by_chunk = np.bincount(chunks, energy_j / energy_j.max())
        heaviest = np.argsort(-by_chunk)
        shares = by_chunk[heaviest].cumsum() / by_chunk.sum()
        count = int(shares.searchsorted(0.5)) + 1
        if (frames := np.isin(chunks, heaviest[:count]).mean()) > _FEW_FRAMES:
            return []
        return [
            f"a few chunks decide the mean energy: {count} of the {len(np.unique(chunks))} played, "
            f"with {frames:.1%} of the frames, take {shares[count - 1]:.0%} of the optimum's. "
            "A lower rate_bps evens them out"
        ]


def _finite(value: float | Floats) -> float | None:
    return float(value) if np.isfinite(value) else None
