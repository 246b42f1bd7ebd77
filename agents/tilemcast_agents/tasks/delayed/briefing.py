"""Delayed's engineered features: each viewer's delayed CSI and viewport, and their past errors.

Let s and m be a viewer's reported and recent mean log SNR, and w = min s. A viewer has `load`, and:

    rate, fade                   the log rate that s supports; s - m
    over_weakest, over_mean      s - w; s - its mean weighted by load. `mean_over_weakest` is m - w
    rise, long_rise              the change of s over one report, and over the whole history
    yaw_lead, pitch_lead         head speed x the report's age; `long_` over the whole history
    yaw_reach, pitch_reach       the absolute long leads
    from_crowd, near_crowd       the mean sine and cosine of its yaw less each viewer's

The frame has `crowd` = 1 / sqrt(viewers), `weakest_rate`, `slope`, and:

    gain_miss, yaw_moves         the mean absolute change of s and of yaw over their delays
    yaw_miss, evidence           that of yaw less half its long lead; the sample size of gain_miss
    view_age, gain_age, nats     the view's age; whether the CSI is fresh; the sphere's top load
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tilemcast_agents.networks.briefing import Briefing, Features, least, over_viewers, softened
from tilemcast_env import ObservationLayout, Scenario
from tilemcast_env.tasks.delayed import TURN_DEG
from tilemcast_env.toolkit import SNR_NATS, Utility, make_ladder, unsquashed

# Before any is measured, a report is expected to miss by this much. That counts as so many reports.
_USUAL_MISS_NATS, _USUAL_MISS_DEG_A_FRAME, _PRIOR_COUNT = 0.6, 1.2, 4.0
_FINE_DEG = 6.0  # like the action, angles are linear below about this and logarithmic above
_BACK_OFF_NATS = 1.5


class ReportBriefing(Briefing):
    item_features = (
        *("rate", "over_weakest", "over_mean", "mean_over_weakest", "fade", "rise", "long_rise"),
        *("yaw_lead", "long_yaw_lead", "pitch_lead", "long_pitch_lead", "yaw_reach", "pitch_reach"),
        *("from_crowd", "near_crowd", "load"),
    )
    frame_features = (
        *("gain_miss", "yaw_miss", "yaw_moves", "evidence", "view_age", "gain_age"),
        *("crowd", "nats", "weakest_rate", "slope"),
    )

    def __init__(self, layout: ObservationLayout, scenarios: Sequence[Scenario]) -> None:
        super().__init__(layout, scenarios)
        # Those of the whole sphere at the top rate.
        self._nats = self._by_env(lambda s: make_ladder(s).nats[-1] * s.columns * s.rows)
        self._view_delay = self._by_env(lambda scenario: scenario.view_delay_frames)
        self._gain_delay = self._by_env(lambda scenario: scenario.channel_delay_frames)
        self._outage_cost = self._by_env(lambda scenario: 1 + scenario.outage_penalty)
        self._utilities = self._grouped_by(lambda scenario: (scenario.ladder_bps, scenario.utility))
        self._oldest = scenarios[0].history_frames - 1

    def _is_episode_start(self, seen: Features) -> Any:
        return seen["elapsed"] == 0

    def _features(self, seen: Features) -> Features:
        present, load = seen["present"], seen["load"]
        viewers = over_viewers(present)
        frame = self._total("frames", np.ones_like(viewers)) - 1
        view_age = np.minimum(frame, self._view_delay)
        snr, mean_snr, yaw_deg = (
            SNR_NATS * seen["snr"],
            SNR_NATS * seen["mean_snr"],
            360 * seen["yaw"],
        )

        def lead_deg(axis: str, age: int) -> Any:
            """The turn extrapolated since the report, at the mean speed over `age` frames."""
            span = np.clip(frame - self._view_delay, 1, max(age, 1))
            return seen.get(f"{axis}_turn_{age}", 0 * load) * (TURN_DEG * view_age / span)

        def miss(name: str, errors: Any, delay: Any, usual: Any) -> tuple[Any, Any]:
            counted = present * (frame > 2 * delay)
            count = _PRIOR_COUNT + self._total(f"{name}_count", over_viewers(counted))
            total = self._total(name, over_viewers(np.abs(errors) * counted))
            return (_PRIOR_COUNT * usual + total) / count, count

        yaw_lead, pitch_lead = lead_deg("yaw", self._oldest), lead_deg("pitch", self._oldest)
        rise = snr - self._earlier("snr", snr, self._gain_delay)
        turn = _wrapped(yaw_deg - self._earlier("yaw", yaw_deg, self._view_delay))
        turn_error = turn - self._earlier("lead", yaw_lead, self._view_delay) / 2
        usual_deg = _USUAL_MISS_DEG_A_FRAME * self._view_delay
        gain_miss, count = miss("gain_miss", rise, self._gain_delay, _USUAL_MISS_NATS)
        yaw_miss, _ = miss("yaw_miss", turn_error, self._view_delay, usual_deg)
        yaw_moves, _ = miss("yaw_moves", turn, self._view_delay, 1.5 * usual_deg)

        yaw = np.radians(yaw_deg)
        sine, cosine = np.sin(yaw), np.cos(yaw)
        east, north = (over_viewers(part * present) / viewers for part in (sine, cosine))
        weakest = least(snr, present)
        weakest_rate = self._log_rate(weakest)
        return {
            "present": present,
            "weight": (load + present / viewers) / 2,
            "rate": softened(self._log_rate(snr), 1),
            "over_weakest": softened(snr - weakest, 1.5),
            "over_mean": softened(snr - over_viewers(load * snr), 1.5),
            "mean_over_weakest": softened(mean_snr - weakest, 1.5),
            "fade": softened(snr - mean_snr, 1),
            "rise": softened(unsquashed(seen.get("gain_rise_1", 0.0)), 1),
            "long_rise": softened(unsquashed(seen.get(f"gain_rise_{self._oldest}", 0.0)), 1),
            "yaw_lead": _angle(lead_deg("yaw", 1)),
            "long_yaw_lead": _angle(yaw_lead),
            "pitch_lead": _angle(lead_deg("pitch", 1)),
            "long_pitch_lead": _angle(pitch_lead),
            "yaw_reach": _angle(np.abs(yaw_lead)),
            "pitch_reach": _angle(np.abs(pitch_lead)),
            "from_crowd": 2 * (sine * north - cosine * east),
            "near_crowd": 2 * (sine * east + cosine * north) - 1,
            "load": 3 * load,
            "gain_miss": softened(np.log(gain_miss / _USUAL_MISS_NATS), 0.3),
            "yaw_miss": softened(_angle(yaw_miss) - 0.7, 0.5),
            "yaw_moves": softened(_angle(yaw_moves) - 1, 0.5),
            "evidence": 2 - 4 * np.sqrt(_PRIOR_COUNT / count),
            "view_age": softened(np.log1p(view_age) - 1.5, 0.6),
            "gain_age": np.minimum(frame, self._gain_delay) == 0,
            "crowd": 3 / np.sqrt(viewers) - 1.2,
            "nats": softened(np.log(self._nats) - 2, 0.5),
            "weakest_rate": softened(weakest_rate + 1, 1),
            "slope": self._slope(weakest_rate),
        }

    def _earlier(self, name: str, now: Any, frames: Any) -> Any:
        """The value that `now` had `frames` ago; undefined before the episode is that old."""
        if name not in self._memory:
            self._memory[name] = np.zeros((int(frames.max()) + 1, *now.shape), np.float32), -1
        ring, place = self._memory[name]
        place = (place + 1) % len(ring)
        ring[place], self._memory[name] = now, (ring, place)
        return ring[place - frames[:, 0].astype(int), np.arange(len(now))]

    def _log_rate(self, log_snr: Any) -> Any:
        """The log share of the top rate at which this SNR, backed off, sends half the sphere."""
        return np.log(np.logaddexp(0, np.maximum(log_snr - _BACK_OFF_NATS, -30)) * 2 / self._nats)

    def _slope(self, log_rate: Any) -> Any:
        """The rise of utility from `log_rate` - 1 to `log_rate` + 1, over 1 + outage penalty."""
        shares = np.exp(np.minimum(log_rate + np.array([-1, 1]), 0))
        for scenario, rows in self._utilities:
            shares[rows] = Utility(scenario).between_levels(shares[rows])
        return softened(np.diff(shares) / self._outage_cost - 0.1, 0.05)


def _wrapped(angle_deg: Any) -> Any:
    return angle_deg - 360 * np.rint(angle_deg / 360)


def _angle(angle_deg: Any) -> Any:
    return np.arcsinh(angle_deg / _FINE_DEG)
