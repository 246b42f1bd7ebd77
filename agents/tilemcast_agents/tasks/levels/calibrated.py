"""The reference `calibrated` of Quality and Budget, whose forecast is fitted to the scenario.

The other rules blend the present energy with the usual one. That blend is noise where frames are
independent, and far too low where deep fades set the energy. Here each level has a regression of
what followed on those two, so a forecast that tells nothing gets no weight.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from tilemcast_agents.tasks.levels.forecast import Forecaster, Outlook
from tilemcast_agents.tasks.levels.heuristics import Heuristic
from tilemcast_env.toolkit import Floats

_TERMS = ("offset", "present", "usual", "early", "early_usual")
_EARLY_FRAMES = 5
_MOST_ENERGY = 1e12  # in fair frames. Further from 1, an energy is simply too much, or nothing
_MOST_LOG = 200.0  # against overflow
_RIDGE = 1e-6  # keeps the weights finite for a level that is never lost, or always
_DIGITS = 3
_HOLD = 1e12  # a pull that no reward outweighs, so that tuning can fall back on `constant`


class Calibrated(Heuristic):
    """A heuristic whose energy forecast is a regression, fitted on tuning episodes.

    Its parameters are those of `grid` and of `fit`, and `home`, the best fixed level. A level is
    charged `pull` times its distance in utility from `home`, for the switch back.
    """

    def __init__(self, forecaster: Forecaster, **parameters: float) -> None:
        super().__init__(forecaster, **parameters)
        levels = range(len(self._utility))
        self._weights = np.array([[parameters[f"{t}_{n}"] for n in levels] for t in _TERMS])
        away = np.abs(self._utility - self._utility[int(parameters["home"])])
        self._switch_back_cost = parameters["pull"] * away

    @classmethod
    def fit(cls, terms: Floats, following: Floats) -> dict[str, float]:
        """Each level's regression weights, by maximum likelihood on the segments' `terms_of`.

        `following` (segments, frames, levels) holds the energies after each one's first frame.
        """
        from scipy.optimize import minimize

        def loss(weights: Floats, level: int) -> tuple[float, Floats]:
            losses, slope = cls._likelihood_loss(weights @ by_level[level], outcomes[level])
            gradient, ridge = by_level[level] @ slope / len(slope), _RIDGE * weights
            return losses.mean() + ridge @ weights / 2, gradient + ridge

        by_level, outcomes = np.moveaxis(terms, 2, 0).copy(), cls._outcome(following).mean(axis=1).T
        fitted = {}
        for level in range(len(outcomes)):
            weights = minimize(loss, [0, 0.5, 0.5, 0, 0], (level,), jac=True).x
            for term, weight in zip(_TERMS, weights, strict=True):
                fitted[f"{term}_{level}"] = round(float(weight), _DIGITS)
        return fitted

    @staticmethod
    @abstractmethod
    def _outcome(energy: Floats) -> Floats:
        """The regression's target for a frame with this energy."""

    @staticmethod
    @abstractmethod
    def _likelihood_loss(linear: Floats, outcome: Floats) -> tuple[Floats, Floats]:
        """The negative log likelihood of each outcome, and its derivative by `linear`."""

    def _linear(self, now: Outlook, present: Floats) -> Floats:
        terms = terms_of(present, now.usual, self._forecaster.frames - now.frames_left)
        linear: Floats = np.einsum("tel,tl->el", terms, self._weights)
        return linear


def terms_of(present: Floats, usual: Floats, frames_past: Floats) -> Floats:
    """The regressors (terms, segments, levels). `early` marks a mean over few frames."""
    log_present, log_usual = np.log(_bounded(present)), np.log(_bounded(usual))
    early = _EARLY_FRAMES / (_EARLY_FRAMES + frames_past)
    return np.array(np.broadcast_arrays(1.0, log_present, log_usual, early, early * log_usual))


class QualityCalibrated(Calibrated):
    """The best expected reward in this segment, by a logistic regression of lost frames."""

    grid: ClassVar = {
        "switch_weight": (0.0, 0.5, 0.75, 1.0, 1.25, 1.5, 2.5),
        "pull": (-0.5, -0.25, 0.0, 0.25, 0.5, 1.0, _HOLD),
    }

    @staticmethod
    def _outcome(energy: Floats) -> Floats:
        return (energy > 1).astype(float)

    @staticmethod
    def _likelihood_loss(linear: Floats, outcome: Floats) -> tuple[Floats, Floats]:
        return np.logaddexp(0, linear) - outcome * linear, _logistic(linear) - outcome

    def _value(self, now: Outlook) -> Floats:
        chance = _logistic(self._linear(now, now.present))
        lost = (now.present > 1) + (now.frames - 1) * chance
        outage_cost = self._utility + self._forecaster.ladder.outage_penalty
        value: Floats = self._reward(now) - lost * outage_cost - self._switch_back_cost
        return value


class BudgetCalibrated(Calibrated):
    """Plans as `mpc` does, on a gamma regression of energy. It holds `spare` fair frames back."""

    grid: ClassVar = {
        "margin": (0.6, 1.0, 1.15, 1.4, 2.0),
        "reserve": (0.6, 0.85, 1.0, 1.15, 1.5),
        "spare": (0.0, 0.25, 1.0),
        "switch_weight": (0.5, 1.0, 1.75),
        "pull": (0.0, 0.25, 0.5, 1.0, _HOLD),
    }

    @staticmethod
    def _outcome(energy: Floats) -> Floats:
        return _bounded(energy)

    @staticmethod
    def _likelihood_loss(linear: Floats, outcome: Floats) -> tuple[Floats, Floats]:
        ratio = outcome / _energy_of(linear)
        return linear + ratio, 1 - ratio

    def _value(self, now: Outlook) -> Floats:
        each = self.parameters["margin"] * _energy_of(self._linear(now, now.present))
        costs = self.parameters["reserve"] * _energy_of(self._linear(now, now.usual))
        costs = np.maximum.accumulate(costs, axis=1)  # the levels' fits are separate
        now = now._replace(energy_left=np.maximum(now.energy_left - self.parameters["spare"], 0))
        energy = now.present + (now.frames - 1) * each
        value: Floats = self._return(now, energy, costs, _concave(self._utility, costs))
        value -= self._switch_back_cost
        return value


def _bounded(energy: Floats) -> Floats:
    bounded: Floats = np.clip(energy, 1 / _MOST_ENERGY, _MOST_ENERGY)
    return bounded


def _energy_of(log_energy: Floats) -> Floats:
    energy: Floats = np.exp(np.clip(log_energy, -_MOST_LOG, _MOST_LOG))
    return energy


def _logistic(logit: Floats) -> Floats:
    chance: Floats = (1 + np.tanh(logit / 2)) / 2
    return chance


def _concave(utility: Floats, costs: Floats) -> Floats:
    """(envs, levels): the most utility at each level's cost, with time sharing between levels.

    This is the upper hull of the points (cost, utility) and (0, 0). A step's slope on it is the
    least, over the points before it, of the steepest chord to a point after it.
    """
    x, y = np.vstack([np.zeros(len(costs)), costs.T]), np.append(0.0, utility)[:, None]
    slopes = np.full(costs.T.shape, np.inf)
    for start in range(len(utility)):
        chords = (y[start + 1 :] - y[start]) / np.maximum(x[start + 1 :] - x[start], 1e-100)
        slopes[start:] = np.minimum(slopes[start:], np.maximum.accumulate(chords[::-1])[::-1])
    hull: Floats = np.cumsum(slopes * np.diff(x, axis=0), axis=0).T
    return hull
