"""A Stable-Baselines3 model as a policy, with all that it was trained under.

A model that still has its env brings that env's action mode and scale, and its `VecNormalize`.
"""

import inspect
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from tilemcast_agents.playing import layers
from tilemcast_agents.playing.driver import Driver
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.playing.trial import ACTIONS, OBSERVATIONS
from tilemcast_agents.playing.user_env import UserEnv
from tilemcast_agents.policies.own import env_to_play
from tilemcast_agents.policies.spec import PolicySpec

_PASS_THE_ENV = "Pass an env with the wrappers and settings of its training as scenario="


def model_spec(model: Any, setup: Setup, given: UserEnv | None) -> PolicySpec:
    training_env = getattr(model, "env", None)
    normaliser = None
    if training_env is not None:
        setup = _with_trained_actions(setup, training_env)
        normaliser = _normaliser_to_apply(model.get_vec_normalize_env(), given)
    given = env_to_play(setup, given)
    trained = _inspected(training_env)
    if trained is None:
        _must_have_seen_plain_observations(model, given, normaliser)
    elif trained.trial.changed & {OBSERVATIONS, ACTIONS}:
        present = given.wrapper_names if given else []
        missing = [name for name in trained.wrapper_names if name not in present]
        if missing:
            raise ValueError(f"the model was trained under {', '.join(missing)}. {_PASS_THE_ENV}")
    _must_fit(model, given.driver if given else Driver(setup.single()), trained is not None)
    user_env = None if given is None or given.is_bare else given
    return PolicySpec(setup, partial(_Predicting, model, normaliser), user_env=user_env)


class _Predicting:
    """Acts deterministically, and keeps a recurrent model's state through an episode."""

    batched = True

    def __init__(self, model: Any, normaliser: Any, env: layers.AnyEnv) -> None:
        self._model, self._normaliser, self._state = model, normaliser, None
        takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        cores = layers.cores_of(env) if takes_masks else []
        self._masks = [core.action_masks for core in cores if hasattr(core, "action_masks")]

    def reset(self) -> None:
        self._state = None

    def __call__(self, observation: Any) -> Any:
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        options = {"action_masks": np.vstack([get() for get in self._masks])} if self._masks else {}
        action, self._state = self._model.predict(
            observation, self._state, deterministic=True, **options
        )
        return action


def _inspected(env: layers.AnyEnv) -> UserEnv | None:
    """None for a model with no env, or whose envs are in other processes."""
    try:
        return None if env is None else UserEnv(env)
    except ValueError:
        return None


def _with_trained_actions(setup: Setup, env: layers.AnyEnv) -> Setup:
    names = ("task_name", "action_mode", "action_scale")
    if getattr(env.unwrapped, "closed", False) or not env.has_attr(names[0]):
        return setup
    task, action, scale = (env.get_attr(name, 0)[0] for name in names)
    if task != setup.task:
        raise ValueError(f"the model was trained for the task {task!r}, not {setup.task!r}")
    trained = replace(setup, action=action, action_scale=scale)
    if setup.action not in (None, action) or setup.action_scale not in (None, scale):
        raise ValueError(
            f"the model was trained with {trained.actions_text()}, and would play with "
            f"{setup.explicit().actions_text()}. Give the env or the call the model's settings"
        )
    return trained


def _normaliser_to_apply(own: Any, given: UserEnv | None) -> Any:
    if own is None or not own.norm_obs:
        return None
    theirs = given.normaliser if given else None
    if theirs is None or not theirs.norm_obs:
        return own
    if _means(own) != _means(theirs):
        warnings.warn(
            "the env's VecNormalize has other statistics than the model's, and the env's are "
            "used. Call sync_envs_normalization, or pass an env without VecNormalize",
            stacklevel=2,
        )
    return None


def _means(normaliser: Any) -> list[Any]:
    statistics = normaliser.obs_rms
    parts = statistics.values() if isinstance(statistics, dict) else [statistics]
    return [part.mean.tolist() for part in parts]


def _must_have_seen_plain_observations(model: Any, given: UserEnv | None, normaliser: Any) -> None:
    """A saved model keeps its last observations, and normalised ones lie outside their space."""
    last, space = getattr(model, "_last_obs", None), model.observation_space
    if last is None or not isinstance(space, spaces.Box) or normaliser is not None:
        return
    is_outside = ((last < space.low) | (last > space.high)).any()
    if is_outside and not (given and given.changes(OBSERVATIONS)):
        raise ValueError(
            "the model was trained on changed observations, as under VecNormalize, and does not "
            f"hold its env. {_PASS_THE_ENV}"
        )


def _must_fit(model: Any, env: Driver, knows_its_training: bool) -> None:
    if model.action_space != env.action_space:
        raise ValueError(
            f"the model acts in {model.action_space}, and the env in {env.action_space}. "
            + _PASS_THE_ENV
        )
    has_same_shape = model.observation_space.shape == env.observation_space.shape
    if model.observation_space != env.observation_space and not (
        knows_its_training and has_same_shape
    ):
        raise ValueError(
            f"the model's observations, of shape {model.observation_space.shape}, have another "
            f"space than the env's, of shape {env.observation_space.shape}. {_PASS_THE_ENV}"
        )
