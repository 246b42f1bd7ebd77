"""The engineered features of Quality and Budget: each level's energy forecasts, and their errors.

Energies are logs of fair frames (see `forecast.py`), less Budget's `pace`. Let s and m be each
viewer's present and recent mean SNR, b = sqrt(s m), and E(x) the forecast load's least energy at
SNRs x. That load has n nats, v of them the busiest viewer's, and F = exp(v + 0.3 (n - v)) - 1.
<x> is the episode's geometric mean. A level's first four rows include a margin for past errors:

    now, usual, typical          E(s), E(m), <E(m)>
    broadcast                    (exp(n) - 1) / <s of all viewers>
    fade_now, fade_usual         v sum(1 / s), v sum(1 / m), which grow with the chance of outage
    fade_blended, fade_slow      F sum(1 / b), F sum(1 / <b>)
    peak, worst, worst_view      the largest energy so far; F, and exp(v) - 1, over the least s yet
    fits, missed                 whether this frame is affordable; how often it cost over 1
    of_budget, of_rest           `now` and `usual` over the number of segments left
    utility, switch_cost, stays  its QoE; the penalty for switching to it; whether it is in force

The frame has `time_left`, `budget_left`, `pace` and the utility `in_force`, as observed, and:

    last_segments, early         1 / segments left, 1 / segments so far
    utility_now, utility_usual, utility_typical   the utility that is affordable by that forecast
    utility_later, overspent     utility_usual x time_left; log <energy spent / its forecast>
    persistence, evidence        the AR(1) coefficient of log(s / m) a segment; its sample size
    lowest_recurs                1 - 1 / how often the least s was met, which may be a floor
    crowd, viewers               log(min(m) sum(1 / m)), 1 / sqrt(viewers)
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tilemcast_agents.networks.briefing import Briefing, Features, least, over_viewers, softened
from tilemcast_env import ObservationLayout, Scenario
from tilemcast_env.toolkit import (
    EFFICIENCY_NATS,
    SNR_NATS,
    least_energy_by_rate,
    make_ladder,
    unsquashed,
)

# Before any is measured, a gain is expected to miss its recent mean by this many nats, as under
# Rayleigh fading. That counts as so many measurements.
_USUAL_MISS, _PRIOR_COUNT = 1.2, 4.0
# The margin's slope in log(measured / usual error), and its dead zone for one measurement.
_MARGIN_SLOPE, _CHANCE = 3.0, 1.2
# A level's logit starts as the segment's reward less an expected loss, whose chance is logistic in
# the forecast. Quality loses frames, and Budget the reward that the energy would buy later.
_BUDGET_LOSS, _BUDGET_LOGIT, _MOST_LOGIT = 4.0, -2.0, 30.0
_QUALITY_SHARPNESS, _BUDGET_SHARPNESS, _LOGIT_SCALE = 40.0, 20.0, 2.0
# Roughly the log energy at which each feature turns from safe to unsafe.
_MIDDLES = {"now": -1, "broadcast": -4, "peak": 0, "worst": 0, "worst_view": 0} | dict.fromkeys(
    ("usual", "typical", "fade_now", "fade_usual", "fade_blended", "fade_slow"), -2
)
_OTHERS_SHARE, _SAME_NATS, _MOST_NATS = 0.3, 0.02, 60.0


class LevelBriefing(Briefing):
    item_features = (
        *("utility", "switch_cost", "stays", "fits", "missed", "of_budget", "of_rest"),
        *("now", "usual", "typical", "broadcast", "peak", "worst", "worst_view"),
        *("fade_now", "fade_usual", "fade_blended", "fade_slow"),
    )
    frame_features = (
        *("time_left", "last_segments", "early", "budget_left", "pace", "overspent", "in_force"),
        *("utility_now", "utility_usual", "utility_typical", "utility_later"),
        *("persistence", "evidence", "lowest_recurs", "crowd", "viewers"),
    )

    def __init__(self, layout: ObservationLayout, scenarios: Sequence[Scenario]) -> None:
        super().__init__(layout, scenarios)
        self._ladders = self._grouped_by(lambda scenario: scenario.ladder_bps)
        self._utility = self._by_env(lambda scenario: make_ladder(scenario).utility)
        self._share_of_top = self._by_env(lambda s: np.divide(s.ladder_bps, s.ladder_bps[-1]))
        self._frames = self._by_env(lambda scenario: scenario.frames)
        self._segment_frames = self._by_env(lambda s: min(s.segment_frames, s.frames))
        self._switch_penalty = self._by_env(lambda scenario: scenario.switch_penalty)
        self._outage_penalty = self._by_env(lambda scenario: scenario.outage_penalty)

    def _items(self) -> int:
        return len(self._scenarios[0].ladder_bps)

    def _is_episode_start(self, seen: Features) -> Any:
        return seen["time_left"] == 1

    def _features(self, seen: Features) -> Features:
        present, time_left = seen["present"], seen["time_left"]
        self._is_new_frame = self._is_first | (self._previous("time_left", time_left) > time_left)
        self._steps = self._total("steps", 1.0 * self._is_new_frame)
        snr, mean_snr = (
            SNR_NATS * seen["snr"] + unsquashed(seen[k]) for k in ("gain", "mean_gain")
        )
        counted = present * (self._is_new_frame & ~self._is_first)
        margin, persistence, evidence = self._forecast_errors(snr, mean_snr, counted)
        first, forecasts, worst_cases = self._energies(seen, snr, mean_snr)

        pace, budget_left = seen.get("pace", 0.0), seen.get("budget_left", 1.0)
        forecasts = {name: energy + margin - pace for name, energy in forecasts.items()}
        energies = forecasts | {name: energy - pace for name, energy in worst_cases.items()}
        now, usual = forecasts["now"], forecasts["usual"]
        segments_left = np.maximum(time_left * self._frames / self._segment_frames, 1)
        switch_size = np.abs(self._utility - seen["utility"]) * (seen["utility"] > 0)
        switch_cost = self._switch_penalty * switch_size
        stays = np.abs(self._utility - seen["utility"]) < 1e-6
        has_budget, viewers = "pace" in seen, over_viewers(present)
        inverse_means = np.where(present > 0, -mean_snr, -np.inf)
        return {
            **self._initial_logits(seen, first, (now + usual) / 2, switch_cost),
            **{name: softened(energies[name] - mid, 1.5) for name, mid in _MIDDLES.items()},
            "weight": 1 / self._items(),
            "utility": 4 * self._utility - 2,
            "switch_cost": softened(switch_cost / self._segment_frames, 0.05),
            "stays": stays,
            "missed": 4 * self._mean("missed", first > 0),
            "of_budget": softened(now - np.log(segments_left) + 2, 1.5) * has_budget,
            "of_rest": softened(usual - np.log(segments_left) + 3, 1.5) * has_budget,
            "time_left": 2 * time_left - 1,
            "last_segments": 2 / segments_left,
            "early": 2 / self._steps - 0.5,
            "budget_left": 2 * budget_left - 2,
            "pace": softened(pace, 1),
            "overspent": self._overspent(seen, (now + usual) / 2 + pace, stays)
            if has_budget
            else 0,
            "in_force": 2 * seen["utility"] - 1,
            "utility_now": self._affordable(now + 1),
            "utility_usual": self._affordable(usual + 2),
            "utility_typical": self._affordable(forecasts["typical"] + 2),
            "utility_later": time_left * self._affordable(usual + 2),
            "persistence": 3 * persistence - 1,
            "evidence": evidence,
            "lowest_recurs": self._lowest_recurs(snr, present),
            "crowd": softened(_log_sum(inverse_means) + least(mean_snr, present), 1),
            "viewers": 4 / np.sqrt(viewers) - 1.5,
        }

    def _mean(self, name: str, now: Any) -> Any:
        return self._total(name, 1.0 * now * self._is_new_frame) / self._steps

    def _energies(self, seen: Features, snr: Any, mean_snr: Any) -> tuple[Any, Features, Features]:
        """Log energies: the present frame's, the forecasts, and the worst cases so far."""
        present, log_nats = (
            seen["present"],
            np.minimum(EFFICIENCY_NATS * seen["efficiency"], _MOST_NATS),
        )
        next_nats, absent = np.exp(self._next_load(log_nats)), np.where(present > 0, 0, np.inf)
        # The k-th weakest viewer is taken to carry the load that the k-th weakest carries now.
        loads = np.take_along_axis(seen["load"], np.argsort(snr + absent), axis=1)
        ranked, ranked_means = np.sort(snr + absent), np.sort(mean_snr + absent)
        first = self._energy(loads * np.exp(log_nats), ranked)
        usual = self._energy(loads * next_nats, ranked_means)

        # A viewer who fades carries a whole view, and takes air time from the other groups.
        all_nats = next_nats * self._share_of_top
        view_nats = all_nats * loads.max(axis=1, keepdims=True)
        fade_cost = _log_expm1(view_nats + _OTHERS_SHARE * (all_nats - view_nats))
        blended = (snr + mean_snr) / 2
        middle_snr = self._mean("middle", over_viewers(snr * present) / over_viewers(present))
        lowest_snr = self._total("lowest", least(snr, present), np.minimum)
        forecasts = {
            "now": self._energy(loads * next_nats, ranked),
            "usual": usual,
            "typical": self._mean("usual", usual),
            "broadcast": _log_expm1(all_nats) - middle_snr,
            "fade_now": np.log(view_nats) + _log_sum(-ranked),
            "fade_usual": np.log(view_nats) + _log_sum(-ranked_means),
            "fade_blended": fade_cost + _log_sum(-blended - absent),
            "fade_slow": fade_cost + _log_sum(-self._mean("blended", blended) - absent),
        }
        worst_cases = {
            "peak": self._total("peak", first, np.maximum),
            "worst": fade_cost - lowest_snr,
            "worst_view": _log_expm1(view_nats) - lowest_snr,
        }
        return first, forecasts, worst_cases

    def _initial_logits(
        self, seen: Features, first: Any, forecast: Any, switch_cost: Any
    ) -> Features:
        frames = seen["segment_left"] * self._segment_frames
        if "budget_left" in seen:
            fits = first <= np.log(np.maximum(seen["budget_left"] * self._frames, 1e-9))
            cost, logit = _BUDGET_LOSS * frames, forecast + _BUDGET_LOGIT
            loss, sharpness = cost + frames * self._utility, _BUDGET_SHARPNESS
        else:
            fits, loss = first <= 0, self._utility + self._outage_penalty
            cost, logit, sharpness = loss * (frames - 1), forecast, _QUALITY_SHARPNESS
        reward = frames * self._utility - switch_cost - ~fits * loss
        return {
            "prior": sharpness * reward / self._segment_frames,
            "scale": _LOGIT_SCALE,
            "loss_cost": sharpness * cost / self._segment_frames,
            "loss_logit": logit.clip(-_MOST_LOGIT, _MOST_LOGIT),
            "fits": fits,
        }

    def _overspent(self, seen: Features, forecast: Any, was_played: Any) -> Any:
        """The mean log ratio of the energy spent in a segment to its forecast."""
        spent = (self._previous("budget", seen["budget_left"]) - seen["budget_left"]) * self._frames
        expected = over_viewers(self._previous("forecast", forecast) * was_played)
        excess = np.log(np.maximum(spent / self._segment_frames, 1e-6)) - expected
        return softened(self._mean("excess", np.where(spent > 0, excess.clip(-4, 4), 0)), 0.5)

    def _lowest_recurs(self, snr: Any, present: Any) -> Any:
        """A measure from 0 to 2 of how often the episode's lowest gain has been met."""
        lowest = self._memory["lowest"]
        is_new = self._is_first | (lowest < self._previous("lowest_before", lowest) - _SAME_NATS)
        met = over_viewers(present * (snr < lowest + _SAME_NATS)) * self._is_new_frame
        self._memory["met"] = np.where(is_new, 0, self._memory.get("met", 0)) + met
        return 2 - 2 / np.maximum(self._memory["met"], 1)

    def _forecast_errors(self, snr: Any, mean_snr: Any, counted: Any) -> tuple[Any, Any, Any]:
        """The forecasts' safety margin in nats, `persistence` and `evidence`."""
        mean_before = self._previous("mean_snr", mean_snr)
        error, lead = snr - mean_before, self._previous("snr", snr) - mean_before

        def total(name: str, values: Any) -> Any:
            return self._total(name, over_viewers(values * counted))

        count = _PRIOR_COUNT + total("count", 1)
        miss = (_PRIOR_COUNT * _USUAL_MISS + total("miss", np.abs(error))) / count
        prior = 2 * _PRIOR_COUNT
        lasted = (0.4 * prior + total("lasted", error * lead)) / (prior + total("led", lead**2))
        excess, chance = np.log(miss / _USUAL_MISS), _CHANCE / np.sqrt(count)
        margin = _MARGIN_SLOPE * (excess - excess.clip(-chance, chance))
        return margin, lasted.clip(0, 1), 2 - 4 * np.sqrt(_PRIOR_COUNT / count)

    def _next_load(self, log_nats: Any) -> Any:
        """An AR(1) forecast of the log load, fitted to the episode so far."""
        mean, counts = self._mean("load", log_nats), self._is_new_frame
        mean_before = self._previous("mean_load", mean)
        error, lead = log_nats - mean_before, self._previous("log_nats", log_nats) - mean_before
        lasted = 0.01 + self._total("load_lasted", error * lead * counts)
        slope = lasted / (0.01 + self._total("load_led", lead**2 * counts))
        return mean + slope.clip(0, 1) * (log_nats - mean)

    def _energy(self, top_nats: Any, log_snr: Any) -> Any:
        """(envs, levels): the least log energy, given each viewer's nats at the top level."""
        gains = np.exp(log_snr.clip(-_MOST_NATS, _MOST_NATS), dtype=float)
        loads, energy = top_nats.astype(float), np.empty((len(gains), self._items()))
        for scenario, rows in self._ladders:
            shares = np.divide(scenario.ladder_bps, scenario.ladder_bps[-1])
            energy[rows] = least_energy_by_rate(loads[rows], gains[rows], shares, 1.0, 1.0)
        return np.log(energy.clip(np.exp(-_MOST_NATS), np.exp(_MOST_NATS)))

    def _affordable(self, log_energy: Any) -> Any:
        """The utility that one fair frame affords, with a soft threshold at each level."""
        rises = np.diff(self._utility, prepend=0)
        return 2 * over_viewers(rises * (1 - np.tanh(log_energy / 2))) - 2


def _log_expm1(nats: Any) -> Any:
    return nats + np.log(-np.expm1(-nats))


def _log_sum(logs: Any) -> Any:
    largest = logs.max(axis=1, keepdims=True)
    return largest + np.log(over_viewers(np.exp(logs - largest)))
