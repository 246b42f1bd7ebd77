"""An env that a user passes, and what its wrappers change."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from tilemcast_agents.playing import layers
from tilemcast_agents.playing.driver import Driver
from tilemcast_agents.playing.recording import EndedEarlyError, Recording
from tilemcast_agents.playing.setup import Setup
from tilemcast_env.toolkit import TASKS

OBSERVATIONS, ACTIONS, REWARDS, EPISODES = "observations", "actions", "rewards", "episodes"
_RUNNING_STATISTICS = ("obs_rms", "ret_rms", "return_rms")


class UserEnv:
    """Attributes:
    setup: of the core envs.
    normaliser: its `VecNormalize`, if it has one.
    is_bare: whether a plain copy would do exactly the same, records and pictures included.
    """

    def __init__(self, env: layers.AnyEnv) -> None:
        self.env, self.driver = env, Driver(env)
        self.core = self.driver.cores[0]
        self.setup = Setup.of(self.core)
        for other in map(Setup.of, self.driver.cores):
            same_scenario = other.world.scenario == self.setup.world.scenario
            if not (same_scenario and other.has_actions_of(self.setup)):
                raise ValueError("the sub-envs differ in their task, actions or scenario")

        spec = TASKS[self.setup.task]
        added = [
            layer
            for layer in layers.all_layers(env)
            if not layers.is_plumbing(layer) and type(layer) not in (spec.single, spec.vector)
        ]
        self.is_bare = not added and self.core.render_mode is None
        self.normaliser = next(filter(layers.is_normaliser, added), None)
        self._unknown = [
            layer for layer in added if not (layers.is_recorder(layer) or layer is self.normaliser)
        ]

    def wrapper_names(self) -> list[str]:
        """Of those that may change something, `VecNormalize` aside."""
        return list(dict.fromkeys(type(layer).__name__ for layer in self._unknown))

    @cached_property
    def changed_by_wrappers(self) -> set[str]:
        """What those of `wrapper_names` change, found by playing an episode in a copy."""
        if not self._unknown:
            return set()
        twin = layers.stand_in(self.env, {id(core.world): core.world for core in self.driver.cores})
        with warnings.catch_warnings(action="ignore"):
            return _differences(Driver(twin), self.setup)

    def changes(self, *aspects: str) -> str:
        """Words for the first of these aspects that its wrappers change, or "" if none is."""
        normalised = {OBSERVATIONS: "norm_obs", REWARDS: "norm_reward"}
        for aspect in aspects:
            if aspect in self.changed_by_wrappers:
                return f"the env's {aspect} are changed by {' or '.join(self.wrapper_names())}"
            if aspect in normalised and getattr(self.normaliser, normalised[aspect], False):
                return f"the env's {aspect} are changed by VecNormalize"
        return ""

    @contextmanager
    def borrowed(self) -> Iterator[layers.AnyEnv]:
        """The env, to be played. Its running statistics keep nothing of what is played.

        `VecNormalize` is frozen, as Stable-Baselines3 asks for evaluation.
        """
        kept = [
            (layer, name, copy.deepcopy(value))
            for layer in layers.all_layers(self.env)
            for name, value in vars(layer).items()
            if name in _RUNNING_STATISTICS
        ]
        if self.normaliser is not None:
            kept.append((self.normaliser, "training", self.normaliser.training))
            self.normaliser.training = False
        try:
            yield self.env
        finally:
            for layer, name, value in kept:
                _put_back(layer, name, value)


def _put_back(layer: layers.AnyEnv, name: str, value: Any) -> None:
    if hasattr(value, "__dict__"):  # in place, since another env may share the statistics
        vars(getattr(layer, name)).update(vars(value))
    else:
        setattr(layer, name, value)


def _differences(wrapped: Driver, setup: Setup) -> set[str]:
    """Play the same random actions there and in a plain env, and compare what happens."""
    plain = Driver(setup.vector(wrapped.size) if wrapped.is_batch else setup.single())
    actions = copy.deepcopy(plain.env.action_space)
    actions.seed(0)
    found = set()
    with Recording(wrapped) as theirs, Recording(plain) as ours:
        try:
            if not _equal(theirs.reset(0), ours.reset(0)):
                found.add(OBSERVATIONS)
            if theirs.has_given_frames or (theirs.keys != ours.keys).any():
                return found | {EPISODES}
            while (was_playing := ours.playing.copy()).any():
                action = actions.sample()
                observation, reward = ours.step(action)
                their_observation, their_reward = theirs.step(action)
                # An autoreset may come at another step, so only running episodes compare.
                if not _equal(their_observation, observation, ours.playing):
                    found.add(OBSERVATIONS)
                if (was_playing & ~np.isclose(their_reward, reward, rtol=1e-6, atol=0)).any():
                    found.add(REWARDS)
        except EndedEarlyError:
            found.add(EPISODES)
        except Exception:  # it takes other actions than a plain env
            return found | {ACTIONS}
    played, expected = theirs.rollouts(), ours.rollouts()
    if not all(np.array_equal(played[key], expected[key]) for key in played if key != "reward"):
        found.add(ACTIONS)
    return found


def _equal(theirs: Any, ours: Any, sub_envs: Any = True) -> bool:
    if isinstance(theirs, dict) or np.shape(theirs) != np.shape(ours):
        return False
    return not (np.not_equal(theirs, ours).any(axis=-1) & sub_envs).any()
