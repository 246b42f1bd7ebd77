"""An env that a user passes: this project's envs at the bottom, under layers of four kinds.

*Plumbing* only holds envs. *Recorders* keep a log or a video. `VecNormalize` says itself what it
changes. All *other wrappers* may change anything, so they are tried out in a copy. What a layer can
change is an *aspect*: the actions, the observations, the episodes, the rewards or the action masks.
"""

import copy
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import gymnasium as gym

from tilemcast_agents.playing import layers
from tilemcast_agents.playing.driver import Driver
from tilemcast_agents.playing.setup import CoreEnv, Setup
from tilemcast_agents.playing.trial import ACTIONS, EPISODES, OBSERVATIONS, REWARDS, Trial, try_out
from tilemcast_env.toolkit import TASKS, SingleEnv

_NORMALISER_SWITCHES = {OBSERVATIONS: "norm_obs", REWARDS: "norm_reward"}
# Of Gymnasium's normalising wrappers and of Stable-Baselines3's.
_RUNNING_STATISTICS = ("obs_rms", "ret_rms", "return_rms")


class UserEnv:
    """A user's env, with what its wrappers change and what is needed to evaluate in it.

    Attributes:
        env, driver: the outermost layer, and what resets and steps it.
        core: the first of the envs at the bottom.
        setup: their task, scenario and actions, which they must share. It makes *plain* envs.
        mixes_scenarios: whether it plays several of a suite, so that none can be scored in it.
        is_bare: whether a plain env would do exactly the same, records and pictures included.
        normaliser: its `VecNormalize`, if it has one.
        wrapper_names: of its other wrappers, from the outside in.
        may_move: whether its wrappers may be copied around another scenario's env, since the user
            has no way to pass an env for each.
        notes: what a reader of a score in it must know.
    """

    notes: tuple[str, ...] = ()

    def __init__(
        self, env: layers.AnyEnv, scenario_name: str | None = None, may_move: bool = False
    ) -> None:
        """`scenario_name` keeps a suite's single env to that scenario. A vector env still mixes."""
        self.may_move = may_move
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

        plain_classes = (TASKS[self.setup.task].single, TASKS[self.setup.task].vector)
        added = [
            layer
            for layer in layers.all_layers(env)
            if not layers.is_plumbing(layer) and type(layer) not in plain_classes
        ]
        self.is_bare = not added and self.core.render_mode is None
        self.normaliser = next(filter(layers.is_normaliser, added), None)
        others = (one for one in added if not (layers.is_recorder(one) or one is self.normaliser))
        self.wrapper_names = list(dict.fromkeys(type(layer).__name__ for layer in others))

    @cached_property
    def trial(self) -> Trial:
        """What its wrappers change, found by playing random actions in a copy."""
        if not self.wrapper_names:
            return Trial(set())
        return try_out(layers.stand_in(self.env, self._new_memo()), self._without_wrappers())

    def _new_memo(self) -> dict[int, Any]:
        """A memo with which `deepcopy` shares the worlds, which are large and never change."""
        cores = self.driver.cores
        return {id(plain.world): plain.world for core in cores for plain in core.plain_envs}

    def _without_wrappers(self) -> layers.AnyEnv:
        driver = self.driver
        if not self.mixes_scenarios:
            return self.setup.vector(driver.size) if driver.is_batch else self.setup.single()
        makers: list[Any] = [partial(copy.deepcopy, one, self._new_memo()) for one in driver.cores]
        holds_single_envs = driver.is_batch and isinstance(self.core, gym.Env)
        return gym.vector.SyncVectorEnv(makers) if holds_single_envs else makers[0]()

    def around(self, setup: Setup) -> "UserEnv":
        """A copy of its wrappers, around new envs of `setup`."""
        names, copies = " and ".join(self.wrapper_names) or "VecNormalize", self._new_memo()
        for old in self.driver.cores:
            if isinstance(old, SingleEnv):
                new: CoreEnv = setup.single(by_viewer=True)
            else:
                new = setup.vector(old.num_envs, autoreset_mode=old.autoreset_mode, by_viewer=True)
            if type(old) is not type(new) or _shapes(old) != _shapes(new):
                raise ValueError(
                    f"{names} was made for other observations or actions than this scenario has, "
                    "as with another number of viewers. Pass a wrapped env for each scenario; or "
                    "train on each, or on a suite, whose env is padded to every crowd"
                )
            copies |= {id(old): new, id(old.world): new.world}
            copies[id(old.world.scenario)] = new.world.scenario
        moved = UserEnv(layers.stand_in(self.env, copies, keeps_normaliser=True))
        if setup.world.scenario not in (plain.scenario for plain in self.core.plain_envs):
            moved.notes = (
                f"{names} was copied around this scenario's env, so what it worked out when it "
                "was made is still the first scenario's",
            )
        return moved

    def changed_around(self, setup: Setup) -> set[str]:
        """What its wrappers change here or around `setup`, since they may read their scenario."""
        if self.wrapper_names and not setup.has_frames_of(self.setup):
            with suppress(ValueError):  # they do not fit there
                there = self.around(setup).trial
                return self.trial.changed | (there.changed if there.error is None else set())
        return self.trial.changed

    def changes(self, *aspects: str) -> str:
        """A phrase that names the first of these aspects that a layer changes, or "".

        By default it asks of all but the masks. A failed trial counts as a change of any aspect.
        """
        names = " or ".join(self.wrapper_names)
        for aspect in aspects or (ACTIONS, OBSERVATIONS, EPISODES, REWARDS):
            if self.trial.error is not None:
                failure = f"{names} failed on random actions in a copy ({self.trial.error!r:.200})"
                return f"{failure}, so the env's {aspect} may be changed"
            if aspect in self.trial.changed:
                return f"the env's {aspect} are changed by {names}"
            switch = _NORMALISER_SWITCHES.get(aspect)
            if self.normaliser is not None and switch and getattr(self.normaliser, switch):
                return f"the env's {aspect} are changed by VecNormalize"
        return ""

    @contextmanager
    def borrowed(self) -> Iterator[layers.AnyEnv]:
        """A context that yields the env, and afterwards restores its running statistics.

        `VecNormalize` is frozen, as Stable-Baselines3 asks for evaluation.
        """
        with ExitStack() as afterwards:
            for layer in layers.all_layers(self.env):
                for statistics in map(vars(layer).get, _RUNNING_STATISTICS):
                    if hasattr(statistics, "__dict__"):
                        # Put back in place, since another env may share them.
                        before = copy.deepcopy(vars(statistics))
                        afterwards.callback(vars(statistics).update, before)
            if self.normaliser is not None:
                afterwards.callback(setattr, self.normaliser, "training", self.normaliser.training)
                self.normaliser.training = False
            yield self.env


def _shapes(env: CoreEnv) -> tuple[object, object]:
    return env.observation_space.shape, env.action_space
