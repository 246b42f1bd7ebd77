"""An env that a user passes: this project's envs at the bottom, under layers of four kinds.

*Plumbing* only holds envs. *Recorders* keep a log or a video. `VecNormalize` says itself what it
changes. All *other wrappers* may change anything, so they are tried out in a copy.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import gymnasium as gym

from tilemcast_agents.playing import layers
from tilemcast_agents.playing.driver import Driver
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.playing.trial import ACTIONS, EPISODES, OBSERVATIONS, REWARDS, Trial, try_out
from tilemcast_env.toolkit import TASKS

_NORMALISER_SWITCHES = {OBSERVATIONS: "norm_obs", REWARDS: "norm_reward"}
# Of Gymnasium's normalising wrappers and of Stable-Baselines3's.
_RUNNING_STATISTICS = ("obs_rms", "ret_rms", "return_rms")


class UserEnv:
    """Attributes:
    core: the first of the envs at the bottom. All of them must have one setup.
    mixes_scenarios: whether it plays several of a suite, so that none can be scored in it.
    is_bare: whether a plain copy would do exactly the same, records and pictures included.
    normaliser: its `VecNormalize`, if it has one.
    wrapper_names: of its other wrappers, from the outside in.
    """

    def __init__(self, env: layers.AnyEnv, scenario_name: str | None = None) -> None:
        """A suite's single env can be kept to one of its scenarios, by `scenario_name`."""
        cores = layers.cores_of(env)
        self.core, self.setup = cores[0], Setup.of(cores[0])
        for other in cores:
            is_alike = (other.suite or other.scenario) == (self.core.suite or self.core.scenario)
            if not (is_alike and Setup.of(other).has_actions_of(self.setup)):
                raise ValueError("the sub-envs differ in their task, actions or scenario")
        worlds = self.core.worlds or {}
        self.mixes_scenarios = len(worlds) > 1
        if scenario_name is not None and isinstance(env, gym.Env):
            env, self.mixes_scenarios = layers.OneScenario(env, scenario_name), False
            self.setup = replace(self.setup, world=worlds[scenario_name])
        self.env, self.driver = env, Driver(env)

        ours = (TASKS[self.setup.task].single, TASKS[self.setup.task].vector)
        added = [
            layer
            for layer in layers.all_layers(env)
            if not layers.is_plumbing(layer) and type(layer) not in ours
        ]
        self.is_bare = not added and self.core.render_mode is None
        self.normaliser = next(filter(layers.is_normaliser, added), None)
        others = (one for one in added if not (layers.is_recorder(one) or one is self.normaliser))
        self.wrapper_names = list(dict.fromkeys(type(layer).__name__ for layer in others))

    @cached_property
    def trial(self) -> Trial:
        """What the other wrappers change."""
        if not self.wrapper_names:
            return Trial(set())
        worlds = (plain.world for core in self.driver.cores for plain in core.plain_envs)
        shared = {id(world): world for world in worlds}
        return try_out(layers.stand_in(self.env, dict(shared)), self._without_wrappers(shared))

    def _without_wrappers(self, shared: dict[int, Any]) -> layers.AnyEnv:
        driver = self.driver
        if not self.mixes_scenarios:
            return self.setup.vector(driver.size) if driver.is_batch else self.setup.single()
        copies: list[Any] = [partial(copy.deepcopy, core, dict(shared)) for core in driver.cores]
        is_container = driver.is_batch and isinstance(self.core, gym.Env)
        return gym.vector.SyncVectorEnv(copies) if is_container else copies[0]()

    def changes(self, *aspects: str) -> str:
        """Words for the first aspect, of these or else of all, that a layer changes; or ""."""
        names = " or ".join(self.wrapper_names)
        for aspect in aspects or (ACTIONS, OBSERVATIONS, EPISODES, REWARDS):
            if self.trial.error is not None:
                failure = f"{names} failed on random actions in a copy ({self.trial.error!r:.200})"
                return f"{failure}, so the env's {aspect} may be changed"
            if aspect in self.trial.changed:
                return f"the env's {aspect} are changed by {names}"
            if getattr(self.normaliser, _NORMALISER_SWITCHES.get(aspect, ""), False):
                return f"the env's {aspect} are changed by VecNormalize"
        return ""

    @contextmanager
    def borrowed(self) -> Iterator[layers.AnyEnv]:
        """The env, to be played. Its running statistics keep nothing of what is played.

        `VecNormalize` is frozen, as Stable-Baselines3 asks for evaluation.
        """
        kept = [
            (statistics, copy.deepcopy(vars(statistics)))
            for layer in layers.all_layers(self.env)
            for name, statistics in vars(layer).items()
            if name in _RUNNING_STATISTICS and hasattr(statistics, "__dict__")
        ]
        if self.normaliser is not None:
            kept.append((self.normaliser, {"training": self.normaliser.training}))
            self.normaliser.training = False
        try:
            yield self.env
        finally:
            for holder, attributes in kept:  # in place, since another env may share the statistics
                vars(holder).update(attributes)
