"""A policy from a name, a run's folder or `module:callable`."""

import importlib
import os
import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

from tilemcast_agents.episodes import Policy, Setup, core_of, restart, setup_of
from tilemcast_agents.extras import require_extra
from tilemcast_agents.policies.references import LEVEL_REFERENCES, reference_policy
from tilemcast_agents.policies.simple import Fixed, Oracle, Random
from tilemcast_agents.runs import RUN_FILE, Run, load_run
from tilemcast_env import checks
from tilemcast_env.physics.schemes import SCHEMES

BASELINES = {"energy": SCHEMES[1:], **LEVEL_REFERENCES}
# The baseline that scores 0, and the two that no action plays.
ZERO_SCORE = {"energy": "equal_per_tile", "quality": "constant", "budget": "constant"}
WITHOUT_ACTIONS = ("unicast", "equal_per_group")
_PRETRAINED = Path(__file__).with_name("pretrained")
_IMPORT_PATH = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_][\w.]*")


class Player(NamedTuple):
    """A policy not yet bound to an env, and the env that suits it."""

    setup: Setup
    policy_for: Callable[[Any], Policy]


def load_policy(name: str | os.PathLike[str], env: Any) -> Policy:
    """A map from observation to action for `env`: single or native vector, wrapped or not.

    Args:
        name: `oracle`, `random`, `pretrained`, a reference policy of the env's task, a run's
            folder, or `module:callable`.
    """
    return find_player(name, setup_of(env)).policy_for(core_of(env))


def find_player(policy: object, setup: Setup) -> Player:
    """`policy` is as for `load_policy`, or a `Run`, a callable or a Stable-Baselines3 model."""
    if isinstance(policy, Run):
        return _run_player("the run", policy, setup)
    if not isinstance(policy, str | os.PathLike):
        return _own_player(policy, setup)
    name = os.fspath(policy)
    if name in ("oracle", "random"):
        return Player(setup, Oracle if name == "oracle" else Random)
    if name in LEVEL_REFERENCES.get(setup.task, ()):
        return Player(Setup(setup.task, setup.world), partial(reference_policy, name))
    if name == "equal_per_tile" and setup.task == "energy":
        return Player(setup, partial(Fixed, value=0))
    if name in BASELINES[setup.task]:
        raise ValueError(f"{name!r} is a scheme that no action plays; see solve_frame(scheme=)")

    path = Path(name).expanduser()
    if name == "pretrained" or path.exists():
        return _run_player(name, find_run(name, setup.task), setup)
    if _IMPORT_PATH.fullmatch(name):
        return _own_player(_imported(name), setup)
    if len(path.parts) > 1:
        raise FileNotFoundError(f"there is no run at {name}")
    if tasks := [task for task, names in BASELINES.items() if name in names]:
        raise ValueError(
            f"the policy {name!r} is for --task {' or '.join(tasks)}, not {setup.task}"
        )
    known = ("oracle", *BASELINES[setup.task], "random", "pretrained")
    raise ValueError(
        f"unknown policy {name!r}: it is no built-in name, run's folder or module:callable. "
        + checks.suggestion(name, known)
    )


def find_run(name: str, task: str) -> Run:
    """The shipped agent for a task, or the run in a folder."""
    path = _PRETRAINED / task if name == "pretrained" else Path(name).expanduser()
    return load_run(path.parent if path.name == RUN_FILE else path)


def _own_player(policy: object, setup: Setup) -> Player:
    own = _as_callable(policy)
    return Player(setup, lambda env: own)


def _as_callable(policy: Any) -> Policy:
    if any(kind.__module__.startswith("stable_baselines3") for kind in type(policy).__mro__):
        return _Predicting(policy)
    if isinstance(policy, type) or not callable(policy):
        raise ValueError(f"a policy must map an observation to an action, and {policy!r} does not")
    return _Own(policy)


class _Own:
    """A user's policy. Its own errors keep their traceback, and do not pass for bad input."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self.batched = getattr(policy, "batched", False)

    def reset(self) -> None:
        restart(self._policy)

    def __call__(self, observation: Any) -> Any:
        try:
            return self._policy(observation)
        except (ValueError, OSError) as error:
            raise RuntimeError(f"the policy {self._policy!r} failed: {error}") from error


class _Predicting:
    """A Stable-Baselines3 model."""

    batched = True

    def __init__(self, model: Any) -> None:
        self._model = model

    def __call__(self, observation: Any) -> Any:
        return self._model.predict(observation, deterministic=True)[0]


def _imported(name: str) -> Any:
    module, attribute = name.split(":")
    if "" not in sys.path:  # an installed command does not look in the working folder by itself
        sys.path.append("")
    try:
        return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except (ImportError, AttributeError) as error:
        raise ValueError(f"cannot load the policy {name!r}: {error}") from None


def _run_player(name: str, run: Run, setup: Setup) -> Player:
    record, scenario = run.record, setup.world.scenario
    if record.task != setup.task:
        raise ValueError(f"{name} was trained for the task {record.task!r}, not {setup.task!r}")
    if record.layers[0].get("kind") != "set" and record.viewers != scenario.viewers:
        raise ValueError(
            f"{name} has a network of fixed shape for {record.viewers} viewers, "
            f"and the scenario has {scenario.viewers}"
        )
    if record.task != "energy" and record.levels != len(scenario.ladder_bps):
        raise ValueError(
            f"{name} was trained on a ladder of {record.levels} levels, "
            f"and the scenario has {len(scenario.ladder_bps)}"
        )
    for field in ("head_traces", "channel_traces"):
        trained_on, now = record.scenario.get(field), getattr(scenario, field)
        same_video = field != "head_traces" or record.scenario.get("video") == scenario.video
        if trained_on and now and Path(trained_on).resolve() == Path(now).resolve() and same_video:
            warnings.warn(
                f"{name} trained on these {field}, so it has seen them: its score is not held out",
                stacklevel=2,
            )
    require_extra("agents", f"the policy {name!r}")
    from tilemcast_agents.policies.trained import TrainedPolicy, from_plain

    try:
        actor = from_plain(record.layers, run.weights)
    except ValueError as error:
        raise ValueError(f"{name} is damaged: {error}") from None

    def policy_for(env: Any) -> Policy:
        if (action := env.unwrapped.action_mode) != record.action:
            raise ValueError(f"{name} was trained with action={record.action!r}, not {action!r}")
        return TrainedPolicy(actor, env, record.action_scale)

    return Player(
        replace(setup, action=record.action, action_scale=record.action_scale), policy_for
    )
