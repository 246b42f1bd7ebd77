"""Causal reference policies for `level` actions. They see observations and the scenario, no more.

`grid` lists the values that tuning tries for each parameter; it starts from the middle ones.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from tilemcast_agents.playing.setup import CoreEnv
from tilemcast_agents.tasks.levels.forecast import Energies, Forecaster, Outlook
from tilemcast_env.toolkit import Floats

_TRUST = (0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0)
_FACTORS = (0.7, 1.0, 1.3, 1.7, 2.2, 3.0, 4.0, 5.5, 8.0)
_SWITCH_WEIGHTS = (0.0, 0.5, 1.0, 1.5, 2.5, 4.0, 6.0)


class Heuristic(ABC):
    grid: ClassVar[dict[str, tuple[float, ...]]]

    def __init__(self, forecaster: Forecaster, **parameters: float) -> None:
        self.parameters = parameters
        self._forecaster = forecaster
        self._utility = self._forecaster.ladder.utility

    @classmethod
    def bind(cls, env: CoreEnv, **parameters: float) -> Self:
        return cls(Forecaster(env.world, env.observation_layout), **parameters)

    def __call__(self, observation: Any, energies: Energies | None = None) -> Any:
        """The level of highest value. Pass `energies` if they are already computed."""
        levels = self._value(self._forecaster.outlook(observation, energies)).argmax(axis=1)
        return levels if np.ndim(observation) == 2 else levels[0]

    @abstractmethod
    def _value(self, now: Outlook) -> Floats:
        """(envs, levels): each level's estimated value. A tie goes to the lowest level."""

    def _forecast(self, now: Outlook) -> Floats:
        return self.parameters["margin"] * now.segment(self.parameters["trust"])

    def _reward(self, now: Outlook) -> Floats:
        switch_cost = self.parameters["switch_weight"] * now.switch_cost
        reward: Floats = now.frames * self._utility - switch_cost
        return reward

    def _return(self, now: Outlook, energy: Floats, costs: Floats, utility: Floats) -> Floats:
        """The estimated return to the episode's end, if this segment takes `energy`.

        Later frames have these `costs` and this `utility` at each level. They share time between
        the two levels whose costs bracket what is left for each frame.
        """
        later_frames = now.frames_left - now.frames
        each = np.maximum(now.energy_left - energy, 0) / np.maximum(later_frames, 1)
        widths = np.maximum(np.diff(costs, prepend=0), 1e-300)[:, None]
        climbed = np.clip(each[..., None] - (costs[:, None] - widths), 0, widths) / widths
        later_utility = (climbed @ np.diff(utility, prepend=0)[..., None])[..., 0]
        paid_share = np.minimum(now.energy_left / energy, 1)
        value: Floats = self._reward(now) - (1 - paid_share) * now.frames * self._utility
        value += later_frames * later_utility
        return value


class QualityGreedy(Heuristic):
    """The level with the best expected reward in this segment, losses and switching included."""

    grid: ClassVar = {
        "margin": _FACTORS,
        "trust": _TRUST,
        "doubt": (0.05, 0.15, 0.3, 0.45, 0.6, 0.8, 1.1),
        "switch_weight": _SWITCH_WEIGHTS,
    }

    def _value(self, now: Outlook) -> Floats:
        # The first frame is known. Later ones are lost with a chance logistic in log energy.
        excess = np.log(self._forecast(now)) / self.parameters["doubt"]
        lost = (now.present > 1) + (now.frames - 1) * (1 + np.tanh(excess / 2)) / 2
        outage_cost = self._utility + self._forecaster.ladder.outage_penalty
        value: Floats = self._reward(now) - lost * outage_cost
        return value


class BudgetGreedy(Heuristic):
    """The highest level at which the budget left pays for this segment `margin` times over."""

    grid: ClassVar = {"margin": (1.0, 2.0, 3.0, 5.0, 8.0, 12.0, 20.0, 40.0, 100.0), "trust": _TRUST}

    def _value(self, now: Outlook) -> Floats:
        return np.where(now.frames * self._forecast(now) <= now.energy_left, self._utility, -np.inf)


class Pacing(Heuristic):
    """The highest level that keeps to an even share of the budget left."""

    grid: ClassVar = {"margin": _FACTORS, "trust": _TRUST}

    def _value(self, now: Outlook) -> Floats:
        on_pace = now.frames_left * self._forecast(now) <= now.energy_left
        return np.where(on_pace, self._utility, -np.inf)


class Lyapunov(Heuristic):
    """Drift plus penalty: a virtual queue of overspending sets the price of energy.

    The queue starts at `first_price`, and overspending by the whole budget raises it by `gain`,
    which is 1 / V. Prices are in units of the top level's utility. A level that the budget left
    cannot pay for is never played.
    """

    grid: ClassVar = {
        "first_price": (0.0, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.15, 0.25),
        "gain": (0.03, 0.06, 0.12, 0.2, 0.3, 0.5, 1.0, 2.0, 4.0),
        "drain": (0.6, 0.75, 0.9, 1.0, 1.1),
        "margin": _FACTORS,
        "trust": _TRUST,
        "switch_weight": _SWITCH_WEIGHTS,
    }

    def __init__(self, forecaster: Forecaster, **parameters: float) -> None:
        super().__init__(forecaster, **parameters)
        self._frames = forecaster.frames
        self._price = np.full((1, 1), parameters["first_price"])
        self._before: Outlook | None = None

    def _value(self, now: Outlook) -> Floats:
        before, self._before = self._before or now, now
        drained = self.parameters["drain"] * (before.frames_left - now.frames_left)
        overspent = (before.energy_left - now.energy_left - drained) / self._frames
        price = np.maximum(self._price + self.parameters["gain"] * overspent, 0)
        self._price = np.where(
            now.frames_left < self._frames, price, self.parameters["first_price"]
        )
        energy = now.frames * self._forecast(now)
        charge = self._price * energy * self._utility[-1]
        return np.where(energy <= now.energy_left, self._reward(now) - charge, -np.inf)


class ModelPredictive(Heuristic):
    """Plans to the episode's end on a forecast, plays the first level, and plans again.

    Later frames are taken to cost `reserve` times the usual.
    """

    grid: ClassVar = {
        "margin": _FACTORS,
        "reserve": _FACTORS,
        "trust": _TRUST,
        "later_trust": (0.0, 0.05, 0.1, 0.2, 0.35),
        "switch_weight": _SWITCH_WEIGHTS,
    }

    def _value(self, now: Outlook) -> Floats:
        costs = self.parameters["reserve"] * now.segment(self.parameters["later_trust"])
        return self._return(now, now.frames * self._forecast(now), costs, self._utility)
