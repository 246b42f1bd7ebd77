"""The briefing of Quality and Budget: each level's forecasts, and how earlier ones came true.

Energies are logarithms, in the fair frames of `forecast.py`.
"""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from tilemcast_agents.networks.briefing import Briefing, Features, over_viewers, softened
from tilemcast_env import ObservationLayout, Scenario
from tilemcast_env.toolkit import (
    EFFICIENCY_NATS,
    SNR_NATS,
    least_energy_by_rate,
    make_ladder,
    unsquashed,
)

# Before any is measured, a gain is expected to miss its recent mean by this much, in nats. That
# counts as so many measurements.
_USUAL_MISS, _PRIOR_COUNT = 1.15, float(os.environ.get("PRIOR", 4))
_CAUTION = float(
    os.environ.get("CAUTION", 2)
)  # the nats by which a forecast rises, for each nat of further miss
_MOST_NATS = 60.0
_MERIT_SCALE = 4.0


class LevelBriefing(Briefing):
    item_features = (
        *("utility", "switch_cost", "stays", "stake", "fits"),
        *("now", "usual", "exposure", "usual_exposure", "typical", "peak", "of_budget", "of_rest"),
    )
    frame_features = (
        *("time_left", "last_segments", "budget_left", "pace", "persistence", "evidence"),
        *("worth_now", "worth_usual", "worth_typical", "worth_at_pace", "in_force", "crowd"),
    )

    def __init__(self, layout: ObservationLayout, scenarios: Sequence[Scenario]) -> None:
        super().__init__(layout, scenarios)
        self._ladders = self._alike(lambda scenario: scenario.ladder_bps)
        self._utility = self._known(lambda scenario: make_ladder(scenario).utility)
        self._share_of_top = self._known(lambda s: np.divide(s.ladder_bps, s.ladder_bps[-1]))
        self._frames = self._known(lambda scenario: scenario.frames)
        self._segment_frames = self._known(lambda s: min(s.segment_frames, s.frames))
        self._switch_penalty = self._known(lambda scenario: scenario.switch_penalty)
        self._outage_penalty = self._known(lambda scenario: scenario.outage_penalty)

    def _items(self) -> int:
        return len(self._scenarios[0].ladder_bps)

    def _begins(self, seen: Features) -> Any:
        return seen["time_left"] == 1

    def _features(self, seen: Features) -> Features:
        present, time_left = seen["present"], seen["time_left"]
        is_news = self._before("time_left", time_left) > time_left
        snr, mean_snr = (
            SNR_NATS * seen["snr"] + unsquashed(seen[k]) for k in ("gain", "mean_gain")
        )
        miss, persistence, evidence = self._track_record(snr, mean_snr, present * is_news)
        caution = _CAUTION * (miss - _USUAL_MISS)

        steps = 1 + self._total("steps", 1.0 * is_news)
        counts = is_news | self._is_first
        log_nats = EFFICIENCY_NATS * seen["efficiency"]
        nats = np.exp(np.minimum(log_nats, _MOST_NATS))
        next_nats = np.exp(np.minimum(self._next(log_nats, counts, steps), _MOST_NATS))
        # The k-th weakest viewer is taken to carry the load that the k-th weakest carries now.
        absent = np.where(present > 0, 0, np.inf)
        by_rank = np.take_along_axis(seen["load"], np.argsort(snr + absent), axis=1)
        ranked, ranked_means = np.sort(snr + absent), np.sort(mean_snr + absent)
        first = self._energy(by_rank * nats, ranked)
        now = self._energy(by_rank * next_nats, ranked)
        usual = self._energy(by_rank * next_nats, ranked_means)
        typical = self._total("typical", usual * counts) / steps
        peak = self._total("peak", first, np.maximum)
        # What it would cost to send one view to each viewer: any of them may fade.
        log_view = np.log(by_rank.max(axis=1, keepdims=True) * next_nats * self._share_of_top)
        exposure, usual_exposure = (log_view + _log_sum(-each) for each in (ranked, ranked_means))

        has_budget = "pace" in seen
        pace, budget_left = seen.get("pace", 0.0), seen.get("budget_left", 1.0)
        shift = caution - pace
        segments_left = np.maximum(time_left * self._frames / self._segment_frames, 1)
        of_budget = now + shift - np.log(segments_left)
        switch_size = np.abs(self._utility - seen["utility"]) * (seen["utility"] > 0)
        room = np.log(np.maximum(budget_left * self._frames, 1e-9)) if has_budget else 0.0
        return {
            "weight": 1 / self._items(),
            "reach": _MERIT_SCALE,
            "utility": 4 * self._utility - 2,
            "switch_cost": softened(
                switch_size * self._switch_penalty / self._segment_frames, 0.05
            ),
            "stays": np.abs(self._utility - seen["utility"]) < 1e-6,
            "stake": 0
            if has_budget
            else softened(np.log((self._utility + self._outage_penalty) / 3.5), 0.5),
            "fits": first <= room,
            "now": softened(now + shift + 1, 1.5),
            "usual": softened(usual + shift + 2, 1.5),
            "exposure": softened(exposure + shift + 2, 1.5),
            "usual_exposure": softened(usual_exposure + shift + 2, 1.5),
            "typical": softened(typical + shift + 2, 1.5),
            "peak": softened(peak - pace, 1.5),
            "of_budget": softened(of_budget + 2, 1.5) * has_budget,
            "of_rest": softened(usual + shift - np.log(segments_left) + 3, 1.5) * has_budget,
            "time_left": 2 * time_left - 1,
            "last_segments": 2 / segments_left,
            "budget_left": 2 * budget_left - 2,
            "pace": softened(pace, 1),
            "persistence": 3 * persistence - 1,
            "evidence": evidence,
            "worth_now": self._worth(now + shift + 1),
            "worth_usual": self._worth(usual + shift + 2),
            "worth_typical": self._worth(typical + shift + 2),
            "worth_at_pace": time_left * self._worth(usual + shift + 2),
            "in_force": 2 * seen["utility"] - 1,
            "crowd": softened(_log_sum(ranked_means[:, :1] - ranked_means), 1),
        }

    def _track_record(self, snr: Any, mean_snr: Any, counted: Any) -> tuple[Any, Any, Any]:
        """How far gains have missed the means of a segment before, how much of a gain's distance
        from its mean has lasted a segment, and how much evidence there is for both."""
        mean_before = self._before("mean_snr", mean_snr)
        error, lead = snr - mean_before, self._before("snr", snr) - mean_before

        def total(name: str, values: Any) -> Any:
            return self._total(name, over_viewers(values * counted))

        count = _PRIOR_COUNT + total("count", 1)
        miss = (_PRIOR_COUNT * _USUAL_MISS + total("miss", np.abs(error))) / count
        prior = 2 * _PRIOR_COUNT
        lasted = (0.4 * prior + total("lasted", error * lead)) / (prior + total("led", lead**2))
        return miss, lasted.clip(0, 1), 2 - 4 * np.sqrt(_PRIOR_COUNT / count)

    def _next(self, log_nats: Any, counts: Any, steps: Any) -> Any:
        """A forecast of the load: its mean, and as much of the rest as has lasted so far."""
        mean = self._total("load", log_nats * counts) / steps
        mean_before = self._before("mean_load", mean)
        error, lead = log_nats - mean_before, self._before("log_nats", log_nats) - mean_before
        lasted = 0.01 + self._total("load_lasted", error * lead * counts)
        slope = lasted / (0.01 + self._total("load_led", lead**2 * counts))
        return mean + slope.clip(0, 1) * (log_nats - mean)

    def _energy(self, top_nats: Any, log_snr: Any) -> Any:
        """(envs, levels), where each viewer carries these nats at the top level."""
        gains = np.exp(log_snr.clip(-_MOST_NATS, _MOST_NATS), dtype=float)
        loads, energy = top_nats.astype(float), np.empty((len(gains), self._items()))
        for scenario, rows in self._ladders:
            shares = np.divide(scenario.ladder_bps, scenario.ladder_bps[-1])
            energy[rows] = least_energy_by_rate(loads[rows], gains[rows], shares, 1.0, 1.0)
        return np.log(energy.clip(np.exp(-_MOST_NATS), np.exp(_MOST_NATS)))

    def _worth(self, log_energy: Any) -> Any:
        """Roughly the utility that a fair frame pays for."""
        rises = np.diff(self._utility, prepend=0)
        return 2 * over_viewers(rises * (1 - np.tanh(log_energy / 2))) - 2


def _log_sum(logs: Any) -> Any:
    largest = logs.max(axis=1, keepdims=True)
    return largest + np.log(over_viewers(np.exp(logs - largest)))
