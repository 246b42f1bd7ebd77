"""Finding out what an env's wrappers change, by playing the same random actions with and without.

Wrappers are judged by what they do, so one that passes everything on is never in the way.
"""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np

from tilemcast_agents.playing.driver import Driver
from tilemcast_agents.playing.layers import AnyEnv, action_masks
from tilemcast_agents.playing.recording import OVERSHOOT, READS, OtherEpisodesError
from tilemcast_agents.playing.rollouts import play

OBSERVATIONS, ACTIONS, REWARDS, EPISODES = "observations", "actions", "rewards", "episodes"
MASKS = "action masks"
_LEAST_STEPS = 10  # random actions may end an episode at its first


class Trial(NamedTuple):
    """The aspects of an env that its wrappers change; all of them if the wrappers raised."""

    changed: set[str]
    error: Exception | None = None


def try_out(wrapped: AnyEnv, bare: AnyEnv) -> Trial:
    """What the wrappers change. Both envs are stepped, so pass copies."""
    driver, plain = Driver(wrapped), Driver(bare)
    changed: set[str] = set()
    seed = steps = 0
    while steps < _LEAST_STEPS:
        ours = _RandomEpisode(plain, plain, seed)
        takes_plain_actions = all(map(driver.action_space.contains, ours.actions))
        try:
            with warnings.catch_warnings(action="ignore"):
                theirs = _RandomEpisode(driver, plain if takes_plain_actions else driver, seed)
        except OtherEpisodesError:
            return Trial(changed | {EPISODES})
        except Exception as error:
            return Trial({OBSERVATIONS, ACTIONS, REWARDS, EPISODES, MASKS}, error)
        changed |= _differences(theirs, ours) | (set() if takes_plain_actions else {ACTIONS})
        seed, steps = seed + 1, steps + len(ours.actions)
    return Trial(changed)


def _differences(theirs: "_RandomEpisode", ours: "_RandomEpisode") -> set[str]:
    outcomes = set(ours.rollouts) - {"reward", OVERSHOOT, *READS}
    acts_alike = all(np.array_equal(theirs.rollouts[key], ours.rollouts[key]) for key in outcomes)
    # Once other actions are played, all but the first observations differ in any case.
    running = ours.rollouts["played"].T[: None if acts_alike else 1] > 0
    is_kept = {
        ACTIONS: acts_alike,
        OBSERVATIONS: all(map(_alike, theirs.observations, ours.observations, running)),
        MASKS: all(map(_alike, theirs.masks, ours.masks, running)),
        REWARDS: theirs.passes_rewards_on(),
    }
    return {aspect for aspect in is_kept if not is_kept[aspect]}


class _RandomEpisode:
    """An episode in each sub-env of `driver`, with actions from the space of `source`."""

    def __init__(self, driver: Driver, source: Driver, seed: int) -> None:
        self._driver, self._space = driver, copy.deepcopy(source.action_space)
        self._space.seed(seed)
        self.observations: list[Any] = []
        self.masks: list[Any] = []
        self.actions: list[Any] = []
        self._rewards: list[Any] = []
        seeds = range(seed, seed + driver.size)
        self.rollouts = play(driver.env, self._act, seeds, self._rewards.append)

    def _act(self, observation: Any) -> Any:
        self.observations.append(copy.deepcopy(observation))
        try:
            self.masks.append(action_masks(self._driver.env))
        except Exception as error:  # only a masked policy needs them, so the trial goes on
            self.masks.append(error)
        self.actions.append(action := self._space.sample())
        return np.stack([action] * self._driver.size) if self._driver.is_batch else action

    def passes_rewards_on(self) -> bool:
        shown, true = np.reshape(self._rewards, (-1, self._driver.size)).T, self.rollouts["reward"]
        if shown.shape != true.shape:
            return False
        return np.allclose(np.where(self.rollouts["played"], shown, 0), true, rtol=1e-6, atol=0)


def _alike(theirs: Any, ours: Any, running: Any) -> bool:
    """Whether two arrays agree in the running sub-envs. Autoresets may come at other steps."""
    if ours is None:
        return theirs is None
    if isinstance(theirs, dict | tuple) or np.shape(theirs) != np.shape(ours):
        return False
    return not (np.not_equal(theirs, ours).any(axis=-1) & running).any()
