"""Stable-Baselines3 policies built on a task's own networks, one for each family of algorithms.

Each takes `policy_kwargs={"layout": env.observation_layout}`, and optionally `hidden`. No weight's
shape depends on the number of viewers. For MultiQuality under a table of utilities, also pass the
env's `scenarios`, as a list.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, Self, cast

import stable_baselines3
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import CategoricalDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy, ContinuousCritic
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import nn

from tilemcast_agents.extras import MissingExtraError
from tilemcast_agents.networks.architecture import Architecture
from tilemcast_agents.networks.item_network import ItemArchitecture
from tilemcast_agents.networks.network import Network
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.torch_networks import TorchNetwork
from tilemcast_env import ObservationLayout, Scenario
from tilemcast_env.toolkit import TASKS

# Options that describe an MLP, and the values that leave it as it comes.
_IDLE_OPTIONS = {
    "use_sde": (False,),
    "net_arch": (None, {"pi": [64, 64], "vf": [64, 64]}),
    "activation_fn": (nn.Tanh,),
    "ortho_init": (True, False),
    "features_extractor_class": (FlattenExtractor,),
}
_SUPPORTED_SB3 = "2.7 to 2.9"
_PLAIN_ENV = "SetPolicy reads the env's own features, so leave out wrappers that change them"


class _LogStd(nn.Module):
    """The policy's log standard deviations, one for each action entry. All viewers share one."""

    def __init__(self, starts: list[float], places: list[int], is_padded: bool) -> None:
        super().__init__()
        self.values = nn.Parameter(torch.tensor(starts, dtype=torch.float32))
        self._places, self._is_padded = places, is_padded

    def forward(self, means: torch.Tensor) -> torch.Tensor:
        log_stds = self.values[self._places].expand_as(means)
        # An entry that does nothing has a mean of exactly 0. With a fixed spread too, its noise
        # reaches no gradient.
        return log_stds * (means != 0) if self._is_padded else log_stds


def _unsupported(problem: str) -> ImportError:
    return MissingExtraError(
        f"the set policies support stable-baselines3 {_SUPPORTED_SB3}, and not "
        f"{stable_baselines3.__version__}: {problem}"
    )


class _WithSetNetworks(BasePolicy):
    """The base of the policies that put a task's set networks in place of the library's MLPs.

    `_private_names` are the methods of `_stock_policy` that a subclass overrides or calls.
    """

    _stock_policy: ClassVar[type] = BasePolicy
    _private_names: ClassVar[tuple[str, ...]] = ("_get_constructor_parameters",)

    def __init__(
        self,
        observation_space: "spaces.Space[Any]",
        action_space: "spaces.Space[Any]",
        *args: Any,
        layout: ObservationLayout,
        hidden: int = 32,
        scenarios: Sequence[Scenario] = (),
        **kwargs: Any,
    ) -> None:
        for name, idle_values in _IDLE_OPTIONS.items():
            if name in kwargs and kwargs[name] not in idle_values:
                raise ValueError(f"SetPolicy cannot honour {name}={kwargs[name]!r}")
        architecture = self._architecture_type(observation_space, layout)
        is_box = isinstance(action_space, spaces.Box)
        if is_box and action_space != spaces.Box(-1, 1, action_space.shape):
            raise ValueError(f"SetPolicy acts in Box(-1, 1), and the env in {action_space}")
        self._architecture = architecture(layout, action_space, hidden, tuple(scenarios))
        for name in self._private_names:
            if not hasattr(self._stock_policy, name):
                raise _unsupported(f"its {self._stock_policy.__name__} has no {name}")
        super().__init__(observation_space, action_space, *args, **kwargs)
        own = (part for part in self.modules() if isinstance(part, TorchNetwork | _LogStd))
        if {weight for part in own for weight in part.parameters()} != set(self.parameters()):
            raise _unsupported("it built networks of its own in place of the set networks")

    @staticmethod
    def _architecture_type(
        space: "spaces.Space[Any]", layout: ObservationLayout
    ) -> type[Architecture]:
        profile = next((p for p in PROFILES.values() if p.architecture.reads(layout)), None)
        if not profile or space != TASKS[profile.name].rules.observation_space(layout):
            raise ValueError(
                f"the env's observations, of shape {space.shape}, are not those of "
                f"this layout, of size {layout.size}. Pass that env's layout. {_PLAIN_ENV}"
            )
        return profile.architecture

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {
            name: getattr(self._architecture, name) for name in ("layout", "hidden", "scenarios")
        }
        return super()._get_constructor_parameters() | own

    def _log_std(self, start: float) -> _LogStd:
        is_padded = "present" in self._architecture.layout.viewer_features
        return _LogStd(*self._architecture.log_stds(start), is_padded)

    def _module(self, network: Network) -> TorchNetwork:
        return TorchNetwork(network).to(self.device)

    def _actor(self, for_policy_gradient: bool = False) -> TorchNetwork:
        return self._module(self._architecture.actor(for_policy_gradient))

    def _with_set_critics(self, critic: ContinuousCritic) -> ContinuousCritic:
        for index in range(critic.n_critics):
            critic.q_networks[index] = self._module(self._architecture.action_value())
            critic.add_module(f"qf{index}", critic.q_networks[index])
        return critic


class SetPolicy(_WithSetNetworks, ActorCriticPolicy):
    """A Deep Sets policy for Stable-Baselines3's PPO and A2C, which serves any number of viewers.

    Args:
        observation_space: the env's, which the algorithm passes. No wrapper may change it.
        action_space: likewise.
        *args: `ActorCriticPolicy`'s, which the algorithm passes. The rest go in `policy_kwargs`.
        layout: the env's `observation_layout`.
        hidden: the network's width for one viewer.
        scenarios: the env's scenarios, as a list. Only MultiQuality with a `utility` needs them.
        **kwargs: `ActorCriticPolicy`'s, such as `log_std_init`. Those of an MLP are refused.

    Example:
        >>> from stable_baselines3 import PPO
        >>> env = gym.make("TileMcast/Energy-v0", scenario="cell")
        >>> options = {"layout": env.unwrapped.observation_layout}
        >>> model = PPO(SetPolicy, env, policy_kwargs=options, gamma=0, n_steps=64).learn(64)
    """

    _stock_policy = ActorCriticPolicy
    _private_names = (
        *_WithSetNetworks._private_names,
        *("_build", "_build_mlp_extractor", "_get_action_dist_from_latent"),
    )

    def _build(self, lr_schedule: Any) -> None:
        self._build_mlp_extractor()
        self.mlp_extractor.policy_net = nn.Sequential(self._actor(for_policy_gradient=True))
        self.mlp_extractor.value_net = nn.Sequential(self._module(self._architecture.state_value()))
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        if isinstance(self.action_space, spaces.Box):
            self.spread = self._log_std(self.log_std_init)
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def forward(self, obs: torch.Tensor, deterministic: bool = False) -> Any:
        """The actions, values and log-probabilities for a rollout's step.

        Normalised observations are refused. A normaliser keeps the space, so only its values tell.
        """
        space, values = cast(spaces.Box, self.observation_space), obs.detach().cpu().numpy()
        if ((values < space.low) | (values > space.high)).any():
            raise ValueError(
                f"an observation lies outside its space, as under VecNormalize. {_PLAIN_ENV}; "
                "VecNormalize(norm_obs=False) is fine"
            )
        return super().forward(obs, deterministic)

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Distribution:
        if isinstance(self.action_space, spaces.Box):
            return self.action_dist.proba_distribution(latent_pi, self.spread(latent_pi))
        return super()._get_action_dist_from_latent(latent_pi)


class IdleCritic(nn.Sequential):
    """A critic that values every state at 0. It keeps its unused weights for checkpoints."""

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return observations.new_zeros(len(observations), 1)


class Tempered(CategoricalDistribution):
    """A choice by logits that are divided by `temperature`. The likeliest action stays the same."""

    def __init__(self, action_dim: int, temperature: float) -> None:
        super().__init__(action_dim)
        self._temperature = temperature

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        return super().proba_distribution(action_logits / self._temperature)


class BriefedPolicy(SetPolicy):
    """A `SetPolicy` that reads engineered features. `layout` is that of a `BriefedEnv`."""

    @staticmethod
    def _architecture_type(
        space: "spaces.Space[Any]", layout: ObservationLayout
    ) -> type[Architecture]:
        return ItemArchitecture


class SetSacPolicy(_WithSetNetworks, SACPolicy):
    """SAC's policy, with set networks as its actor and critics."""

    def make_actor(self, features_extractor: Any = None) -> Any:
        actor: Any = super().make_actor(features_extractor)
        actor.latent_pi, actor.mu = self._actor(), nn.Identity()
        start = cast(float, self.actor_kwargs["log_std_init"])
        actor.log_std = self._log_std(start)
        return actor

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return self._with_set_critics(super().make_critic(features_extractor))


class SetTd3Policy(_WithSetNetworks, TD3Policy):
    """TD3's policy, with set networks as its actor and critics."""

    def make_actor(self, features_extractor: Any = None) -> Any:
        actor = super().make_actor(features_extractor)
        actor.mu = nn.Sequential(self._actor(), nn.Tanh())
        return actor

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return self._with_set_critics(super().make_critic(features_extractor))


class SetDqnPolicy(_WithSetNetworks, DQNPolicy):
    """DQN's policy, with a set network as its Q-network."""

    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        network.q_net = nn.Sequential(self._actor())
        return network
