"""A user's own function, object or method as a policy."""

import importlib
import inspect
import sys
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from tilemcast_agents.playing.layers import is_env
from tilemcast_agents.playing.rollouts import Policy
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.playing.trial import ACTIONS, EPISODES, OBSERVATIONS
from tilemcast_agents.playing.user_env import UserEnv
from tilemcast_agents.policies.spec import PolicySpec
from tilemcast_env.toolkit import IdleEnvError


def own_spec(policy: Any, setup: Setup, given: UserEnv | None) -> PolicySpec:
    if isinstance(policy, type) or not callable(policy):
        raise ValueError(f"a policy must map an observation to an action, and {policy!r} does not")
    own = _OwnPolicy(policy)
    return PolicySpec(setup, lambda _: own, batched=own.batched, user_env=env_to_play(setup, given))


def env_to_play(setup: Setup, given: UserEnv | None) -> UserEnv | None:
    """The user's env; or None where other arguments change it, and a plain copy does as well."""
    if given is None:
        return None
    if setup.has_frames_of(given.setup) and setup.explicit().has_actions_of(given.setup):
        return given
    if change := given.changes(ACTIONS, OBSERVATIONS, EPISODES):
        raise ValueError(
            f"{change}, so your policy must play that very env, and no argument beside it can "
            "change its task, actions or scenario. Make the env with those settings"
        )
    return None


def imported(name: str) -> Any:
    """What `module:callable` names."""
    module, attribute = name.split(":")
    if "" not in sys.path:  # an installed command does not look in the working folder by itself
        sys.path.append("")
    try:
        return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except (ImportError, AttributeError) as error:
        raise ValueError(f"cannot load the policy {name!r}: {error}") from None


class _OwnPolicy:
    """Its own errors keep their traceback, and do not pass for bad input."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self._reset = policy, _reset_of(policy)
        self.batched = bool(getattr(policy, "batched", False))

    def reset(self) -> None:
        if self._reset is not None:
            self._reset()

    def __call__(self, observation: Any) -> Any:
        try:
            return self._policy(observation)
        except IdleEnvError:
            raise
        except (ValueError, OSError) as error:
            raise RuntimeError(f"the policy {self._policy!r} failed: {error}") from error


def _reset_of(policy: Any) -> Callable[[], object] | None:
    """The policy's `reset`, or that of the object whose method it is."""
    reset: Callable[[], object] | None = getattr(policy, "reset", None)
    if reset is not None:
        try:
            inspect.signature(reset).bind()
        except TypeError:
            raise ValueError(
                f"{reset!r} would be called before each episode, but it needs arguments. "
                "Pass an object whose reset() needs none"
            ) from None
        return reset
    if isinstance(policy, partial):
        return _reset_of(policy.func)
    owner = policy.__self__ if inspect.ismethod(policy) else None
    return None if owner is None or is_env(owner) or isinstance(owner, type) else _reset_of(owner)
