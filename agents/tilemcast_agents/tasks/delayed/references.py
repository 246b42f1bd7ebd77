"""Delayed's references. They see observations, the scenario and the video's sizes, no more."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from tilemcast_agents.playing.rollouts import keys_of
from tilemcast_agents.playing.setup import CoreEnv
from tilemcast_agents.tasks import tuning
from tilemcast_agents.tasks.cache import Parameters
from tilemcast_agents.tasks.profile import Reference
from tilemcast_env import ObservationLayout, Scenario
from tilemcast_env.tasks.delayed import TURN_DEG, Rehearsal, action_from_changes
from tilemcast_env.toolkit import SNR_NATS, Floats32, World

Features = Mapping[str, Floats32]
_FEATURES = ("yaw", "pitch", "snr", "mean_snr", "elapsed", "yaw_turn_1", "pitch_turn_1")
_TUNING_EPISODES = 128
_SNR_DB = SNR_NATS * 10 / math.log(10)  # for a feature of 1
_ROUNDING_DB = 1e-4  # so that a float32 action never assumes a hair more than was meant
_NUDGE_DEG = 0.01  # so that rounding never decides between two directions
_MARGINS_DEG = (0.0, 5.0, 10.0, 15.0, 20.0, 25.0, 35.0)
_BACK_OFFS_DB = (0.0, 2.0, 4.0, 6.0, 8.0, 10.0, 12.0, 14.0, 17.0, 22.0, 45.0)


class _Rule(ABC):
    grid: ClassVar[tuning.Grid] = {}
    reads_feedback: ClassVar[bool] = False
    _env: Any = None  # where a rule needs the tiles' weights, which no observation holds

    def __init__(self, scenario: Scenario, layout: ObservationLayout, **parameters: float) -> None:
        self._scenario, self._layout, self._with = scenario, layout, parameters

    @classmethod
    def bind(cls, env: CoreEnv, **parameters: float) -> Self:
        rule = cls(env.scenario, env.observation_layout, **parameters)
        rule._env = env if parameters.get("light_back_off_db") else None
        return rule

    def __call__(self, observation: Any) -> Floats32:
        seen = self._layout.split(observation)
        if self._env is not None:
            seen["mean_weight"] = self._env.tile_weights.mean(axis=(-2, -1))
        return self.act(seen)

    def act(self, seen: Features) -> Floats32:
        yaw_deg, pitch_deg, yaw_margin_deg, pitch_margin_deg = self._region(seen)
        gain_db = self._gain_change_db(seen) - _ROUNDING_DB
        shape = seen["snr"].shape
        return action_from_changes(
            yaw_deg, pitch_deg, yaw_margin_deg, pitch_margin_deg, gain_db, shape
        )

    def _region(self, seen: Features) -> tuple[Any, Any, Any, Any]:
        """The region to send: its yaw and pitch from the last report, and its two margins."""
        margin_deg = self._with.get("margin_deg", self._scenario.margin_deg)
        return 0, 0, margin_deg, margin_deg

    @abstractmethod
    def _gain_change_db(self, seen: Features) -> Any:
        """The channel gain to assume, in dB above the last reported one."""


class Trusting(_Rule):
    """The paper's scheme: the last report as the truth, with the scenario's `margin_deg`."""

    def _gain_change_db(self, seen: Features) -> Any:
        return 0.0


class Fixed(_Rule):
    """Uses the last report, with a fixed viewport margin and a fixed SNR back-off."""

    grid: ClassVar = {"back_off_db": _BACK_OFFS_DB, "margin_deg": _MARGINS_DEG}

    def _gain_change_db(self, seen: Features) -> Any:
        return -self._with["back_off_db"]


class Olla(_Rule):
    """Outer-loop link adaptation: a viewer's back-off rises by a step after a loss, and otherwise
    sinks so slowly that losses come at the target rate."""

    grid: ClassVar = {
        "first_back_off_db": _BACK_OFFS_DB,
        "loss_rate": (0.001, 0.003, 0.01, 0.03, 0.06, 0.1, 0.15, 0.25),
        "step_db": (0.1, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0),
        "margin_deg": _MARGINS_DEG,
    }
    reads_feedback = True
    _back_off_db: Any = 0.0

    def _gain_change_db(self, seen: Features) -> Any:
        step_db, loss_rate = self._with["step_db"], self._with["loss_rate"]
        change_db = np.where(seen["feedback"] < 0, step_db, -step_db * loss_rate / (1 - loss_rate))
        adapted_db = np.maximum(self._back_off_db + change_db, 0)
        has_begun = seen["elapsed"][..., None] > 0
        self._back_off_db = np.where(has_begun, adapted_db, self._with["first_back_off_db"])
        return -self._back_off_db


class Predictive(_Rule):
    """Linear viewport prediction, with margins that widen with the head's speed.

    Each gain is smoothed with its recent mean and drawn towards the weakest, which costs little.
    """

    grid: ClassVar = {
        "back_off_db": _BACK_OFFS_DB,
        "towards_weakest": (0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0),
        "smoothing": (0.0, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0),
        "yaw_lead": (0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0),
        "yaw_margin_deg": _MARGINS_DEG,
        "margin_per_lead": (0.0, 0.1, 0.2, 0.4, 0.8),
        "pitch_lead": (0.0, 0.2, 0.4, 0.7),
        "pitch_margin_deg": _MARGINS_DEG,
    }

    @classmethod
    def as_fixed(cls, back_off_db: float, margin_deg: float) -> Parameters:
        """The parameters with which it plays as `Fixed` does."""
        margins = dict.fromkeys(("yaw_margin_deg", "pitch_margin_deg"), margin_deg)
        return dict.fromkeys(cls.grid, 0.0) | margins | {"back_off_db": back_off_db}

    def _region(self, seen: Features) -> tuple[Any, Any, Any, Any]:
        # Where a head would have got to at its last speed. One report gives no speed.
        frames = TURN_DEG * self._scenario.view_delay_frames
        yaw_deg, pitch_deg = (frames * seen.get(f"{axis}_turn_1", 0.0) for axis in ("yaw", "pitch"))
        widening = self._with["margin_per_lead"]
        return (
            self._with["yaw_lead"] * yaw_deg,
            self._with["pitch_lead"] * pitch_deg,
            self._with["yaw_margin_deg"] + widening * np.abs(yaw_deg),
            self._with["pitch_margin_deg"] + widening * np.abs(pitch_deg),
        )

    def _gain_change_db(self, seen: Features) -> Any:
        smoothed = seen["snr"] + self._with["smoothing"] * (seen["mean_snr"] - seen["snr"])
        weakest = smoothed.min(axis=-1, keepdims=True)
        assumed = smoothed + self._with["towards_weakest"] * (weakest - smoothed)
        back_off_db: Any = self._with["back_off_db"]
        if light_db := self._with.get("light_back_off_db"):
            back_off_db += light_db * np.maximum(-np.log(seen["mean_weight"]), 0)[..., None]
        return _SNR_DB * (assumed - seen["snr"]) - back_off_db


class _PredictiveOnVideo(Predictive):
    """`Predictive` with tile sizes. It backs off further in a light chunk, where that is cheap."""

    grid: ClassVar = Predictive.grid | {"light_back_off_db": (0.0, 0.5, 1.0, 2.0, 3.0, 5.0)}


class Broadcast(Predictive):
    """Sends evenly spaced regions around the horizon, all at the weakest viewer's gain."""

    grid: ClassVar = {
        "back_off_db": _BACK_OFFS_DB,
        "towards_weakest": (1.0,),
        "smoothing": (0.0, 0.35, 0.7, 1.0),
        "pitch_margin_deg": _MARGINS_DEG,
    }

    def _region(self, seen: Features) -> tuple[Any, Any, Any, Any]:
        places = np.arange(self._scenario.viewers)
        # Where the horizon lies between two rows of directions, the regions take them in turn.
        yaw_deg, pitch_deg = 360 * places / len(places) + _NUDGE_DEG, _NUDGE_DEG * (-1.0) ** places
        turns_deg = (yaw_deg - 360 * seen["yaw"], pitch_deg - 180 * seen["pitch"])
        return *turns_deg, _MARGINS_DEG[-1], self._with["pitch_margin_deg"]


def _tuned(rule: type[_Rule], world: World) -> Parameters:
    if rule is not Predictive:
        return _climbed(rule, None, world)
    rule = Predictive if world.sums is None else _PredictiveOnVideo
    return _climbed(rule, rule.as_fixed(**_tuned(Fixed, world)), world)


@tuning.cached
def _climbed(rule: type[_Rule], at_least: Parameters | None, world: World) -> Parameters:
    rehearsal = Rehearsal(world, keys_of(tuning.seeds_for(world)[:_TUNING_EPISODES]), _FEATURES)

    def total_return(parameters: Mapping[str, float]) -> float:
        policy = rule(world.scenario, rehearsal.layout, **parameters)
        return rehearsal.total_return(policy.act, rule.reads_feedback)

    return tuning.climb(rule.grid, total_return, at_least)


_RULES: dict[str, type[_Rule]] = {
    "fixed": Fixed,
    "olla": Olla,
    "predictive": Predictive,
    "broadcast": Broadcast,
}
REFERENCES = {"trusting": Reference(Trusting.bind)} | {
    name: Reference(rule.bind, tune=partial(_tuned, rule)) for name, rule in _RULES.items()
}
