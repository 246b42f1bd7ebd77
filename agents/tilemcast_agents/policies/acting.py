"""Playing a run's actor with NumPy, in a plain env or a suite's."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from tilemcast_agents.networks.actor import Actor
from tilemcast_agents.networks.item_network import ItemNetwork
from tilemcast_agents.playing.driver import Driver
from tilemcast_agents.playing.setup import CoreEnv
from tilemcast_agents.runs import Run, split_shares
from tilemcast_agents.tasks.levels.joint import JointActions
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import ObservationLayout, Scenario
from tilemcast_env.toolkit import TASKS, Floats32, Padding, SingleEnv

_NETWORKS = [profile.architecture.network_type for profile in PROFILES.values()]
NETWORK_TYPES = {network.kind: network for network in _NETWORKS} | {ItemNetwork.kind: ItemNetwork}
_ENTRIES_BEFORE_TILTS = {"joint": 1}  # by action mode: the level


def make_actor(run: Run, scenario: Scenario) -> Callable[[Floats32], Floats32]:
    """A run's network as a function from a batch of its inputs to its outputs."""
    first, *rest = run.record.layers
    if network := NETWORK_TYPES.get(first.get("kind", "")):
        first = first | network.arguments_for([scenario])
    if not run.record.share_layers:
        return Actor([first, *rest], run.weights, NETWORK_TYPES)

    of_levels, of_shares = split_shares(run.weights)
    level_actor = Actor([first, *rest], of_levels, NETWORK_TYPES)
    features = (tuple(first.get(name, ())) for name in ("viewer_features", "frame_features"))
    layout = ObservationLayout(scenario.viewers, *features)
    joint = joint_actions(layout, [scenario], run.record.share_layers, of_shares)
    return lambda observations: joint(observations, joint.chosen(level_actor(observations)))


def joint_actions(
    layout: ObservationLayout,
    scenarios: Sequence[Scenario],
    share_layers: Sequence[Mapping[str, Any]],
    share_weights: Mapping[str, np.ndarray],
) -> JointActions:
    """The `JointActions` whose time shares come from the actor with these layers and weights."""
    actor = Actor(share_layers, share_weights, NETWORK_TYPES)
    return JointActions(layout, scenarios, actor, share_layers[0]["kind"] == ItemNetwork.kind)


def _padding(env: CoreEnv, max_viewers: int) -> Padding:
    suite = TASKS[env.task_name].suite
    return suite.padding(env.action_mode, env.observation_layout, env.scenario, max_viewers)


class TrainedPolicy:
    """A run's deterministic policy in a plain env."""

    def __init__(self, run: Run, env: CoreEnv) -> None:
        record, kind = run.record, run.record.layers[0].get("kind")
        self._actor, self._space = make_actor(run, env.scenario), Driver(env).action_space
        self._rescale = (record.action_scale or 1.0) / (env.action_scale or 1.0)
        self._first_tilt = _ENTRIES_BEFORE_TILTS.get(env.action_mode, 0)
        self._outputs = spaces.flatdim(self._space)  # a padded actor has more
        self._inputs: Callable[[Floats32], Floats32] = np.asarray
        if kind == ItemNetwork.kind:
            briefing = PROFILES[record.task].architecture.briefing_type
            self._inputs = briefing(env.observation_layout, [env.scenario])
        elif record.suite:
            viewers = env.scenario.viewers if kind in NETWORK_TYPES else record.viewers
            self._inputs = _padding(env, viewers).observations

    def __call__(self, observation: Any) -> Any:
        observations = np.asarray(observation, np.float32)
        inputs = self._inputs(observations if observations.ndim == 2 else observations[None])
        outputs = self._actor(inputs)[:, : self._outputs]
        if isinstance(self._space, spaces.Box):
            actions = outputs.clip(-1, 1)
            if self._rescale != 1:
                tilts = actions[:, self._first_tilt :]
                tilts[:] = (tilts * self._rescale).clip(-1, 1)
        else:
            actions = outputs.reshape(len(outputs), *self._space.shape or (), -1).argmax(axis=-1)
        return actions if observations.ndim == 2 else actions[0]


class SuitePolicy:
    """A run's policy in a suite's env. It plays each scenario as it would in a plain env."""

    def __init__(self, run: Run, env: CoreEnv) -> None:
        self._env, viewers = env, env.observation_layout.viewers
        self._parts: list[tuple[Any, Padding, TrainedPolicy]] = [
            (plain, _padding(plain, viewers), TrainedPolicy(run, plain)) for plain in env.plain_envs
        ]

    def __call__(self, observation: Any) -> Any:
        observations = np.asarray(observation, np.float32)
        if observations.shape != self._env.observation_space.shape:
            raise ValueError(
                f"this policy takes its own env's observations, of shape "
                f"{self._env.observation_space.shape}, and not {observations.shape}"
            )
        actions, start = [], 0
        for plain, padding, policy in self._parts:
            if not isinstance(plain, SingleEnv):
                own = observations[start : (start := start + plain.num_envs), padding.places]
                actions.append(padding.actions(policy(own)))
            elif plain.world is self._env.world:
                return padding.actions(policy(observations[padding.places]))
        return np.concatenate(actions)
