"""MultiQuality's engineered features: each level's cost, and the return that it leaves possible.

A level's *lookahead* is the waiting viewers' best return if the weakest of them keep it, and all
stronger ones get the highest level that their `spare` rate allows. Beside what is observed of it:

    too_high, gain         whether it is too costly for all who wait; what the raising adds
    regret, own_regret     the best lookahead - its own; the `gain` lost by raising after this turn
    smooth_regret, slack   regret, and the rise of `gain`, with utility interpolated between levels
    kept_share             the share of the waiting viewers that keep it in the lookahead

The frame has `waiting_share`, `own_share` = 1 / viewers, and `own_part` = 1 / waiting viewers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tilemcast_agents.networks.briefing import Briefing, Features, over_viewers, softened
from tilemcast_env import ObservationLayout, Scenario
from tilemcast_env.tasks.multi_quality import LEVEL_FEATURES
from tilemcast_env.toolkit import unsquashed

# Training starts from these logits; see `network.py`.
_FOR_STAYING, _FOR_LOOKAHEAD, _AGAINST_TOO_HIGH = 2.0, 20.0, 6.0
_FORBIDDEN, _LOGIT_SCALE = 1e4, 4.0


class TurnBriefing(Briefing):
    item_features = (
        *("previous", "worth", "new_tiles", "energy", "usage", "usage_of_all", "too_high"),
        *("gain", "regret", "smooth_regret", "own_regret", "slack", "kept_share"),
    )
    frame_features = ("waiting_share", "own_share", "own_part")

    def __init__(self, layout: ObservationLayout, scenarios: Sequence[Scenario]) -> None:
        super().__init__(layout, scenarios)
        self._log_rates = self._by_env(lambda s: np.log(np.divide(s.ladder_bps, s.ladder_bps[-1])))

    def _items(self) -> int:
        return len(self._scenarios[0].ladder_bps)

    def _features(self, seen: Features) -> Features:
        def by_level(name: str) -> Any:
            return np.stack([seen[f"{name}_{level}"] for level in range(self._items())], axis=-1)

        own = {name: by_level(name)[:, 0] for name in LEVEL_FEATURES}
        allowed, worth, waiting_share = own["allowed"], own["worth"], seen["waiting_share"]
        too_high = (own["usage_of_all"] > 0) * allowed
        own_share = 1 / over_viewers(seen["present"])

        # (waiting viewers of all envs, levels): the level is kept up to that viewer.
        rows, viewers = np.nonzero(seen["waiting"] + (np.arange(self._env_layout.viewers) == 0))
        later = (seen["later"] * seen["waiting"])[rows, viewers, None]
        log_spare = unsquashed(by_level("spare")[rows, viewers])
        log_rates, utilities = np.broadcast_to(self._log_rates, worth.shape)[rows], worth[rows]
        later_utility, interpolated = np.zeros((2, *log_spare.shape), np.float32)
        rises, widths = np.diff(utilities, prepend=0), np.diff(log_rates, prepend=-np.inf)
        for level in range(self._items()):
            above = log_spare - log_rates[:, level, None]
            later_utility += rises[:, level, None] * (above >= 0)
            interpolated += rises[:, level, None] * (1 + above / widths[:, level, None]).clip(0, 1)
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))

        def most(values: Any) -> Any:
            return np.maximum.reduceat(values, firsts)

        def regret(lookahead: Any) -> Any:
            return (lookahead * (allowed - too_high)).max(axis=1, keepdims=True) - lookahead

        gains = (later_utility - utilities).clip(0, 1) * later
        gain, smooth_gain = most(gains), most((interpolated - utilities).clip(0, 1) * later)
        lookahead, is_best = waiting_share * worth + gain, (gains == gain[rows]) & (gains > 0)
        is_next = seen["next"][rows, viewers, None]
        kept_share = (waiting_share - most(is_best * later)) / np.maximum(waiting_share, own_share)
        prior = _FOR_STAYING * own["previous"] - _FOR_LOOKAHEAD * regret(lookahead).clip(0, 1)
        return own | {
            "weight": allowed / np.maximum(over_viewers(allowed), 1),
            "scale": _LOGIT_SCALE * allowed,
            "prior": np.where(allowed, prior - _AGAINST_TOO_HIGH * too_high, -_FORBIDDEN),
            **{name: softened(own[name], 0.2) for name in ("energy", "usage", "usage_of_all")},
            "too_high": too_high,
            "gain": 10 * gain,
            "regret": softened(regret(lookahead), 0.03),
            "smooth_regret": softened(regret(waiting_share * worth + smooth_gain), 0.03),
            "own_regret": softened(gain - most(is_next * gains), 0.03),
            "slack": 20 * (smooth_gain - gain),
            "kept_share": 2 * kept_share - 1,
            "waiting_share": 2 * waiting_share - 1,
            "own_share": 5 * own_share - 1,
            "own_part": 2 * own_share / np.maximum(waiting_share, own_share) - 1,
        }
