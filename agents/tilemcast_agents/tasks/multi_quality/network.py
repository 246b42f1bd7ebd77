"""The network that scores each level for the viewer whose turn it is."""

import math
from collections.abc import Sequence
from typing import Any

from gymnasium import spaces

from tilemcast_agents.networks.architecture import Architecture
from tilemcast_agents.networks.network import Backend, Dense, Network, Tensor
from tilemcast_agents.tasks.multi_quality.briefing import TurnBriefing
from tilemcast_env import ObservationLayout, Scenario
from tilemcast_env.tasks.multi_quality import LEVEL_FEATURES
from tilemcast_env.toolkit import unsquashed

_ALLOWED, _PREVIOUS, _WORTH, _FIRST_LOG, _USAGE_OF_ALL = map(
    LEVEL_FEATURES.index, ("allowed", "previous", "worth", "energy", "usage_of_all")
)
# A policy gradient starts from these logits. Good plans change level seldom, and a level that not
# all who wait could share risks leaving some unserved. Random play would meet only such disasters.
_FOR_STAYING, _FOR_WORTH, _AGAINST_TOO_HIGH = 3.0, 6.0, 6.0
_FORBIDDEN = 1e4
# Choices turn on small differences in these, so they are magnified.
_LOG_SCALE, _GAIN_SCALE, _REGRET_SCALE, _LOGIT_SCALE = 4.0, 10.0, 20.0, 4.0
_MOST_REGRET = 3.0


class TurnNetwork(Network):
    """Gives each level a logit, with shared weights. Levels that are not allowed get -10,000.

    Beside a level's own features it is given a pool over the waiting viewers, which holds no
    weights: the most that could be gained by keeping this level for some of them, and then giving
    all stronger ones the highest level that their `spare` rate allows.
    """

    kind = "turns"

    def __init__(
        self,
        viewer_features: Sequence[str],
        hidden: int,
        is_actor: bool,
        has_prior: bool,
        log_rates: Sequence[float] | None = None,
    ) -> None:
        """`log_rates` is log(rate / top rate) by level, needed only with a table of utilities."""
        self.arguments = {
            "viewer_features": list(viewer_features),
            "hidden": hidden,
            "is_actor": is_actor,
            "has_prior": has_prior,
        } | ({"log_rates": log_rates} if log_rates else {})
        self._log_rates = log_rates
        self._hidden, self._is_actor, self._has_prior = hidden, is_actor, has_prior
        self._waiting, self._later, self._spare = map(
            viewer_features.index, ("waiting", "later", "spare_0")
        )
        self._stride = len(viewer_features)
        self._levels = sum(name.startswith("spare_") for name in viewer_features)
        self._frame_size = 1 + self._levels * len(LEVEL_FEATURES)

    @staticmethod
    def arguments_for(scenarios: Sequence[Scenario]) -> dict[str, Any]:
        if all(scenario.utility is None for scenario in scenarios):
            return {"log_rates": None}
        ladder_bps, *others = {scenario.ladder_bps for scenario in scenarios}
        if others:
            raise ValueError(
                "with a table of utilities, this set network needs one ladder_bps for the whole "
                "suite. ppo with the setting briefed does not"
            )
        return {"log_rates": [math.log(rate_bps / ladder_bps[-1]) for rate_bps in ladder_bps]}

    def layers(self) -> dict[str, Dense]:
        hidden = self._hidden
        if not self._is_actor:
            return {"frame": Dense(self._frame_size, hidden), "value": Dense(hidden, 1, quiet=True)}
        return {
            "level_in": Dense(len(LEVEL_FEATURES) + 4, hidden),
            "context": Dense(hidden, hidden),
            "level": Dense(hidden, hidden),
            "merit": Dense(hidden, 1, quiet=True),
        }

    def forward(self, net: Backend, inputs: Tensor) -> Tensor:
        frame = inputs[:, -self._frame_size :]
        if not self._is_actor:
            return net.dense("value", net.silu(net.dense("frame", frame)))
        viewers = inputs[:, : -self._frame_size].reshape(len(inputs), -1, self._stride)
        levels = frame[:, 1:].reshape(len(inputs), self._levels, len(LEVEL_FEATURES))
        waiting_share, allowed, worth = frame[:, :1], levels[..., _ALLOWED], levels[..., _WORTH]
        too_high = (levels[..., _USAGE_OF_ALL] > 0) * allowed

        gain = self._gain_from_raising_later(net, viewers, worth)
        lookahead = waiting_share * worth + gain
        regret = net.largest(lookahead * (allowed - too_high))[:, None] - lookahead
        derived = [
            too_high,
            waiting_share * allowed,
            _GAIN_SCALE * gain,
            (_REGRET_SCALE * regret).clip(-_MOST_REGRET, _MOST_REGRET),
        ]
        own = [levels[..., :_FIRST_LOG], _LOG_SCALE * levels[..., _FIRST_LOG:]]
        seen = net.join([*own, *(feature[..., None] for feature in derived)])
        encoded = net.silu(net.dense("level_in", seen))
        context = net.dense("context", net.largest(encoded * allowed[..., None]))
        encoded = net.silu(net.dense("level", encoded) + context[:, None])

        logits = _LOGIT_SCALE * net.dense("merit", encoded)[..., 0]
        if self._has_prior:
            staying = _FOR_STAYING * levels[..., _PREVIOUS]
            logits = logits + staying + _FOR_WORTH * worth - _AGAINST_TOO_HIGH * too_high
        return logits * allowed - _FORBIDDEN * (1 - allowed)

    def _gain_from_raising_later(self, net: Backend, viewers: Tensor, worth: Tensor) -> Tensor:
        """(batch, levels): the most return that raising the stronger waiting viewers adds."""
        if self._log_rates:
            log_rate = net.join([0 * worth[:, :1] + value for value in self._log_rates])
        else:  # worth is linear in the log of the rate
            log_rate = (worth - 1) * (math.log(2) / worth[:, :1].clip(1e-9, 1))
        log_spare = unsquashed(viewers[..., self._spare : self._spare + self._levels])
        affordable = log_spare[:, None] >= log_rate[:, :, None, None]
        later_worth = net.largest(affordable * worth[:, :, None, None])
        later_share = viewers[..., self._later] * viewers[..., self._waiting]
        return net.largest((later_worth - worth[:, None]).clip(0, 1) * later_share[..., None])


class TurnArchitecture(Architecture):
    network_type = TurnNetwork
    briefing_type = TurnBriefing

    @staticmethod
    def reads(layout: ObservationLayout) -> bool:
        return "spare_0" in layout.viewer_features

    def actor(self, for_policy_gradient: bool) -> Network:
        if not isinstance(self.action_space, spaces.Discrete):
            raise ValueError("the set policy plays MultiQuality with action='turn'")
        rates = TurnNetwork.arguments_for(self.scenarios)
        return TurnNetwork(
            self.layout.viewer_features, self.hidden, True, for_policy_gradient, **rates
        )

    def state_value(self) -> Network:
        return TurnNetwork(self.layout.viewer_features, self.hidden, False, False)
