"""Exploration for a policy that is sure of a discrete action, which then gets no gradient."""

from typing import Self

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.distributions import CategoricalDistribution


class _Tempered(CategoricalDistribution):
    def __init__(self, action_dim: int, temperature: float) -> None:
        super().__init__(action_dim)
        self._temperature = temperature

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        return super().proba_distribution(action_logits / self._temperature)


def set_temperature(model: BaseAlgorithm, temperature: float) -> None:
    """Divide the model's logits by `temperature`. A run plays the likeliest action, as before."""
    choice = getattr(model.policy, "action_dist", None)
    if not isinstance(choice, CategoricalDistribution):
        raise ValueError("the setting temperature is for ppo and a2c, where they choose one level")
    model.policy.action_dist = _Tempered(choice.action_dim, temperature)  # type: ignore[assignment]
