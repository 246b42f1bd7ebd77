"""A policy from a name, a run's folder, `module:callable`, a function or a model."""

import os
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tilemcast_agents.playing.layers import AnyEnv, is_from_sb3
from tilemcast_agents.playing.rollouts import Policy, restart, setup_in_play
from tilemcast_agents.playing.setup import CoreEnv, Setup
from tilemcast_agents.playing.trial import ACTIONS, OBSERVATIONS
from tilemcast_agents.playing.user_env import UserEnv
from tilemcast_agents.policies.own import IMPORT_PATH, imported, own_spec
from tilemcast_agents.policies.sb3_models import model_spec
from tilemcast_agents.policies.spec import PolicySpec
from tilemcast_agents.policies.trained import SHIPPED, find_run, run_spec
from tilemcast_agents.runs import Run
from tilemcast_agents.tasks.profile import Reference
from tilemcast_agents.tasks.simple import Oracle, Random
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import checks
from tilemcast_env.toolkit import TASKS, IdleEnvError

_ZIP_ADVICE = """{path} is a Stable-Baselines3 zip. Loading one can run code, so it is never opened.
If you trust it, write these lines to my_model.py, and pass my_model:model as the policy:
    from stable_baselines3 import PPO  # or the class that saved it
    path = {path!r}
    model = PPO.load(path)"""


def load_policy(name: str | os.PathLike[str], env: AnyEnv) -> Policy:
    """A built-in or trained policy for this env, as a function from an observation to an action.

    Args:
        name: `oracle`, `random`, the shipped agents `pretrained` and `generalist`, a heuristic of
            the env's task such as `first_order`, a run's folder, or `module:callable`.
        env: a single env, or the vector env of `gym.make_vec`. Built-in policies and runs refuse
            wrappers that change the actions, or the observations that they read.

    Returns:
        The policy. It may have memory, so give each env its own, and call it once for each step.

    Example:
        >>> env = gym.make("TileMcast/Energy-v0", scenario="cell")
        >>> policy = load_policy("pretrained", env)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(policy(observation))
    """
    given = UserEnv(env)
    if len(given.driver.cores) > 1:
        raise ValueError("a policy serves one env, or the native vector env of gym.make_vec")
    spec = find_policy(name, given.setup, given)
    if not is_built_in(name):
        return spec.bind(env)
    if given.core.suite is not None and os.fspath(name) in PROFILES[given.setup.task].references:
        raise ValueError(f"{name!r} is made for one scenario, so load it for a plain env")
    if change := given.changes(ACTIONS, *([OBSERVATIONS] if spec.reads_observations else [])):
        raise ValueError(f"{change}, and {os.fspath(name)!r} knows only the plain env's")
    return LoadedPolicy(replace(spec, setup=given.setup, compute=None), given.core)


class LoadedPolicy:
    """The policy that `load_policy` returns. The benchmark binds it anew to each env."""

    batched = True

    def __init__(self, spec: PolicySpec, env: CoreEnv) -> None:
        self.spec, self.parameters, self._policy = spec, spec.parameters, spec.bind(env)

    def reset(self) -> None:
        restart(self._policy)

    def __call__(self, observation: Any) -> Any:
        played, own = setup_in_play.get(), self.spec.setup
        if played is not None and not played.has_actions_of(own):
            raise IdleEnvError(
                f"a policy that was loaded for {own.task} with {own.actions_text()} is playing "
                f"{played.task} with {played.actions_text()}. Pass its env as scenario="
            )
        return self._policy(observation)


def is_built_in(policy: object) -> bool:
    """Whether it is one of this project's policies or runs, and not a user's code."""
    if isinstance(policy, str | os.PathLike):
        name = os.fspath(policy)
        return not IMPORT_PATH.fullmatch(name) or Path(name).exists()
    return isinstance(policy, Run | LoadedPolicy)


def find_policy(
    policy: Any, setup: Setup, given: UserEnv | None = None, name: str = "the policy"
) -> PolicySpec:
    """The `PolicySpec` of a name, run, function or model. One that cannot play is refused here.

    `given` is the env that the user passed as `scenario=`.
    """
    spec = _found(policy, setup, given, name)
    for note in spec.provenance.seen_recordings_notes(setup.world) if spec.provenance else ():
        warnings.warn(note, stacklevel=2)
    return spec


def _found(policy: Any, setup: Setup, given: UserEnv | None, name: str) -> PolicySpec:
    if isinstance(policy, Run):
        return run_spec(name, policy, replace(setup, max_viewers=None))
    if isinstance(policy, LoadedPolicy):
        if (task := policy.spec.setup.task) != setup.task:
            raise ValueError(f"the policy was loaded for the task {task!r}, not {setup.task!r}")
        moved = replace(policy.spec.setup, world=setup.world, max_viewers=None)
        return replace(policy.spec, setup=moved)
    if is_built_in(policy):
        return _named(os.fspath(policy), replace(setup, max_viewers=None))
    if isinstance(policy, str | os.PathLike):
        own = imported(os.fspath(policy))
        if isinstance(own, str | os.PathLike):
            raise ValueError(f"{policy} is the text {own!r}, and not a policy")
        return _found(own, setup, given, name)
    if is_from_sb3(policy):
        return model_spec(name, policy, setup, given)
    return own_spec(policy, setup, given)


def _named(name: str, setup: Setup) -> PolicySpec:
    references = PROFILES[setup.task].references
    if name in ("oracle", "random"):
        return PolicySpec(setup, Oracle if name == "oracle" else Random, reads_observations=False)
    if name in references:
        return _reference_spec(name, references[name], setup)

    path = Path(name).expanduser()
    if path.is_file() and path.suffix.lower() == ".zip":
        raise ValueError(_ZIP_ADVICE.format(path=name))
    if name in SHIPPED or path.exists():
        return run_spec(name, find_run(name, setup.task), setup)
    if len(path.parts) > 1:
        raise FileNotFoundError(f"there is no run at {name}")
    if tasks := [task for task, profile in PROFILES.items() if name in profile.references]:
        raise ValueError(
            f"the policy {name!r} is for --task {' or '.join(tasks)}, not {setup.task}"
        )
    raise ValueError(
        f"unknown policy {name!r}: it is no built-in name, run's folder or module:callable. "
        + checks.suggestion(name, ("oracle", *references, "random", *SHIPPED))
    )


def _reference_spec(name: str, reference: Reference, setup: Setup) -> PolicySpec:
    modes = reference.modes or TASKS[setup.task].rules.action_modes[:1]
    return PolicySpec(
        setup.with_default_actions(),
        partial(_bound_reference, name, reference, modes),
        partial(reference.tune, setup.world) if reference.tune else None,
        reference.compute,
        can_play=reference.bind is not None,
        reads_observations=reference.reads_observations,
    )


def _bound_reference(
    name: str, reference: Reference, modes: tuple[str, ...], env: CoreEnv, **parameters: float
) -> Policy:
    if reference.bind is None:
        raise ValueError(f"{name!r} is a scheme that no action plays; see solve_frame(scheme=)")
    if env.action_mode not in modes:
        raise ValueError(f"the policy {name!r} needs action={modes[0]!r}, not {env.action_mode!r}")
    return reference.bind(env, **parameters)
