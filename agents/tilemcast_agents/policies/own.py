"""A user's own function, object or method as a policy."""

import importlib
import inspect
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

from tilemcast_agents.playing.layers import is_env
from tilemcast_agents.playing.rollouts import Policy
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.playing.trial import ACTIONS, EPISODES, MASKS, OBSERVATIONS
from tilemcast_agents.playing.user_env import UserEnv
from tilemcast_agents.policies.spec import PolicySpec
from tilemcast_env.toolkit import IdleEnvError

IMPORT_PATH = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_][\w.]*")
_USE_A_FACTORY = "A policy that is made from its env goes in a tilemcast_agents.PolicyFactory"


class PolicyFactory:
    """A policy that needs its env, and so is made anew for each env that `benchmark` plays.

    It also serves as a decorator, of a function or of a class. Call it with an env to get the
    policy for a loop of your own.

    Args:
        make: takes an env, and returns a function from its observation to an action.
        batched: give `make` vector envs, whose episodes its policy plays all at once. By default
            this is the attribute `batched` of `make`, if it has one.

    Example:
        >>> def favour_the_weak(env):
        ...     split = env.unwrapped.observation_layout.split
        ...     return lambda observation: -0.3 * split(observation)["gain"]
        >>> report = benchmark({"mine": PolicyFactory(favour_the_weak)}, episodes=20)
    """

    def __init__(self, make: Callable[[Any], Policy], batched: bool | None = None) -> None:
        if not callable(make):
            raise ValueError(
                f"PolicyFactory takes a function from an env to a policy, not {make!r}"
            )
        self._make = make
        self.batched = bool(getattr(make, "batched", False)) if batched is None else batched

    def __call__(self, env: Any) -> Policy:
        """The policy for this env, as for a loop of your own."""
        return self._make(env)


def own_spec(policy: Any, setup: Setup, given: UserEnv | None) -> PolicySpec:
    """The `PolicySpec` of a user's function, callable object or `PolicyFactory`."""
    if isinstance(policy, PolicyFactory):
        make = partial(_made_by, policy)
        return PolicySpec(
            setup, make, batched=policy.batched, user_env=env_to_play(setup, given, MASKS)
        )
    own = _OwnPolicy(policy)
    return PolicySpec(setup, lambda _: own, batched=own.batched, user_env=env_to_play(setup, given))


def _made_by(factory: PolicyFactory, env: Any) -> Policy:
    with own_code("the policy's factory"):
        policy = factory(env)
    return _OwnPolicy(policy, factory.batched)


def env_to_play(setup: Setup, given: UserEnv | None, *further_needs: str) -> UserEnv | None:
    """The env in which a user's policy must play, or None if a plain env does as well.

    That is the user's env; or where other arguments change it, its wrappers around another env.
    """
    if given is None:
        return None
    has_same_actions = setup.explicit().has_actions_of(given.setup)
    if has_same_actions and setup.has_frames_of(given.setup) and not given.mixes_scenarios:
        return given
    if change := given.changes(ACTIONS, OBSERVATIONS, EPISODES, *further_needs):
        if given.may_move and has_same_actions:
            return given.around(setup)
        if given.mixes_scenarios:
            raise ValueError(
                f"{change}, and a vector env cannot be kept to one scenario of its suite. Pass a "
                "single env with those wrappers; a model that holds its VecNormalize needs none"
            )
        raise ValueError(
            f"{change}, so your policy must play that very env, and no argument beside it can "
            "change its task, actions or scenario. Make the env with those settings"
        )
    if given.changed_around(setup) & {ACTIONS, OBSERVATIONS, *further_needs}:
        return given.around(setup)
    return None


def imported(name: str, role: str = "the policy") -> Any:
    """The object that `module:callable` names."""
    if not IMPORT_PATH.fullmatch(name):
        raise ValueError(f"{role} must be named as module:function, not {name!r}")
    module, attribute = name.split(":")
    if "" not in sys.path:  # an installed command does not look in the working folder by itself
        sys.path.append("")
    try:
        return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except (ImportError, AttributeError) as error:
        raise ValueError(f"cannot load {role} {name!r}: {error}") from None


@contextmanager
def own_code(what: str) -> Iterator[None]:
    """A context in which errors of a user's code keep their traceback, unlike bad input's."""
    try:
        yield
    except (ValueError, OSError) as error:
        raise RuntimeError(f"{what} failed: {error}") from error


class _OwnPolicy:
    """A user's policy, with checks that name the usual mistakes."""

    def __init__(self, policy: Policy, batched: bool = False) -> None:
        if isinstance(policy, type | PolicyFactory) or not callable(policy):
            raise ValueError(
                f"a policy must map an observation to an action, and {policy!r} does not. "
                + _USE_A_FACTORY
            )
        if inspect.isfunction(policy) and (problem := _misfit(policy)):
            raise ValueError(
                f"a policy takes one observation, and {policy!r} does not: {problem}. A function "
                "that trains one belongs among a sweep's algorithms"
            )
        self._policy, self._reset = policy, _reset_of(policy)
        self.batched = bool(getattr(policy, "batched", batched))

    def reset(self) -> None:
        if self._reset is not None:
            self._reset()

    def __call__(self, observation: Any) -> Any:
        try:
            action = self._policy(observation)
        except IdleEnvError as error:
            raise IdleEnvError(f"{error}. {_USE_A_FACTORY}") from None
        except (ValueError, OSError) as error:  # as in `own_code`, which is too slow for each step
            raise RuntimeError(f"the policy {self._policy!r} failed: {error}") from error
        if inspect.isfunction(action):
            raise ValueError(f"{self._policy!r} returns a function. {_USE_A_FACTORY}")
        if type(action) is tuple and action and action[-1] is None:
            raise ValueError("the policy returns (action, None): pass the model, not its predict")
        return action


def _misfit(function: Callable[..., Any]) -> str:
    """The reason why a function cannot be called with one argument, or ""."""
    try:
        inspect.signature(function, follow_wrapped=False).bind(None)
    except TypeError as error:
        return str(error)
    return ""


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
