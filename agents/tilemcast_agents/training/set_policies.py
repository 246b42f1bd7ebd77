"""Stable-Baselines3 policies built on the set network, one for each family of algorithms.

Each takes `policy_kwargs={"layout": env.observation_layout}`, and optionally `hidden`. No weight's
shape depends on the number of viewers.
"""

from typing import Any, cast

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy, ContinuousCritic
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import nn

from tilemcast_agents.policies.network import SetNetwork
from tilemcast_env import ObservationLayout

# A joint action's first entry must explore whole levels, where a time share needs only a nudge.
LEVEL_LOG_STD = -1.2


class _LogStd(nn.Module):
    """Maps means to log standard deviations: one for the level, and one that all viewers share."""

    def __init__(self, start: float, frame_actions: int) -> None:
        super().__init__()
        self.values = nn.Parameter(torch.tensor([LEVEL_LOG_STD] * frame_actions + [float(start)]))

    def forward(self, means: torch.Tensor) -> torch.Tensor:
        places = torch.arange(means.shape[1]).clamp(max=len(self.values) - 1)
        return self.values[places].expand_as(means)


class _WithSetNetworks(BasePolicy):
    def __init__(self, *args: Any, layout: ObservationLayout, hidden: int = 32, **kwargs: Any):
        self._layout, self._hidden = layout, hidden
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {
            "layout": self._layout,
            "hidden": self._hidden,
        }

    def _network(self, *outputs: Any) -> SetNetwork:
        features = (self._layout.viewer_features, self._layout.frame_features)
        return SetNetwork(*features, self._hidden, *outputs).to(self.device)

    def _frame_actions(self) -> int:
        """How many entries of a Box action come before the viewers'."""
        assert isinstance(self.action_space, spaces.Box)
        entries = int("time_left" in self._layout.frame_features)
        if self.action_space.shape != (entries + self._layout.viewers,):
            raise ValueError("the set policy has an output for each viewer, not for each group")
        return entries

    def _actor_network(self, centred: bool = False) -> SetNetwork:
        if isinstance(self.action_space, spaces.Discrete):
            return self._network(int(self.action_space.n), False)
        return self._network(self._frame_actions(), True, None, centred)

    def _with_set_critics(self, critic: ContinuousCritic) -> ContinuousCritic:
        for index in range(critic.n_critics):
            critic.q_networks[index] = self._network(1, False, self._frame_actions())
            critic.add_module(f"qf{index}", critic.q_networks[index])
        return critic


class SetPolicy(_WithSetNetworks, ActorCriticPolicy):
    """For PPO and A2C: `PPO(SetPolicy, env, policy_kwargs={"layout": env.observation_layout})`."""

    def _build(self, lr_schedule: Any) -> None:
        self._build_mlp_extractor()
        self.mlp_extractor.policy_net = nn.Sequential(self._actor_network(centred=True))
        self.mlp_extractor.value_net = nn.Sequential(self._network(1, False))
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        if isinstance(self.action_space, spaces.Box):
            self.spread = _LogStd(self.log_std_init, self._frame_actions())
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Distribution:
        if isinstance(self.action_space, spaces.Box):
            return self.action_dist.proba_distribution(latent_pi, self.spread(latent_pi))
        return super()._get_action_dist_from_latent(latent_pi)


class SetSacPolicy(_WithSetNetworks, SACPolicy):
    def make_actor(self, features_extractor: Any = None) -> Any:
        actor: Any = super().make_actor(features_extractor)
        actor.latent_pi, actor.mu = self._actor_network(), nn.Identity()
        actor.log_std = _LogStd(
            cast(float, self.actor_kwargs["log_std_init"]), self._frame_actions()
        )
        return actor

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return self._with_set_critics(super().make_critic(features_extractor))


class SetTd3Policy(_WithSetNetworks, TD3Policy):
    def make_actor(self, features_extractor: Any = None) -> Any:
        actor = super().make_actor(features_extractor)
        actor.mu = nn.Sequential(self._actor_network(), nn.Tanh())
        return actor

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return self._with_set_critics(super().make_critic(features_extractor))


class SetDqnPolicy(_WithSetNetworks, DQNPolicy):
    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        network.q_net = nn.Sequential(self._actor_network())
        return network
