"""A single env as PettingZoo's, with an agent for each viewer. It only splits and joins."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from tilemcast_env import checks
from tilemcast_env.envs.seeding import CopyStreams
from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.kernels.arrays import Floats32

_ByAgent = dict[str, Any]


class ViewersEnv(ParallelEnv[str, Floats32, Any]):
    """What `parallel_env` makes. `gym_env` is the env beneath, with its oracle and `state`."""

    def __init__(
        self, env: SingleEnv[Any], own_rewards: bool, hidden_keys: Sequence[str], keep_absent: bool
    ) -> None:
        """`hidden_keys` are those of the env's `info` that no agent's holds."""
        self.gym_env, self._own_rewards, self._hidden_keys = env, own_rewards, hidden_keys
        self._keep_absent, self._copies = checks.flag("keep_absent", keep_absent), CopyStreams(None)
        self._final_infos: _ByAgent = {}
        self.metadata = env.metadata | {"name": f"tilemcast_{env.task_name}_v0"}
        self.render_mode, self.state_space = env.render_mode, env.observation_space
        viewers = env.observation_layout.viewers
        self.possible_agents, self.agents = [f"viewer_{k}" for k in range(viewers)], []
        self._observation: Floats32 | None = None

        whole, joint = env.observation_space, env.action_space
        assert isinstance(whole, spaces.Box)
        seen = spaces.Box(self._split(whole.low)[0], self._split(whole.high)[0])
        if isinstance(joint, spaces.MultiDiscrete):
            action: spaces.Space[Any] = spaces.Discrete(joint.nvec[0])
        else:
            action = spaces.Box(-1, 1, (spaces.flatdim(joint) // viewers,), np.float32)
        # Each agent has its own, since a space holds the generator that it samples from.
        self.observation_spaces = {agent: copy.copy(seen) for agent in self.possible_agents}
        self.action_spaces = {agent: copy.copy(action) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> "spaces.Space[Any]":
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> "spaces.Space[Any]":
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_ByAgent, _ByAgent]:
        observation, info = self.gym_env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents if self._keep_absent else self._present)
        if seed is not None:
            self._copies, self._final_infos = CopyStreams(int(seed)), {}
        infos, self._final_infos = self._with_finals(self._infos(info)), {}
        return self._observe(observation), infos

    def step(self, actions: _ByAgent) -> tuple[_ByAgent, _ByAgent, _ByAgent, _ByAgent, _ByAgent]:
        if not self.agents:
            raise ResetNeeded("the episode has ended or not begun: call reset()")
        observation, reward, terminated, truncated, info = self.gym_env.step(self._joined(actions))
        rewards = dict.fromkeys(self.agents, 0.0) | dict.fromkeys(self._present, reward)
        if self._own_rewards:
            rewards = dict(zip(self.agents, info["viewer_reward"].tolist(), strict=False))
        flags = dict.fromkeys(self.agents, terminated), dict.fromkeys(self.agents, truncated)
        observations, infos = self._observe(observation), self._infos(info)
        if terminated or truncated:
            self.agents, self._final_infos = [], infos
        return observations, rewards, *flags, self._with_finals(infos)

    def state(self) -> Floats32:
        """The Gymnasium env's observation. It tells no more than all agents' together."""
        if self._observation is None:
            raise ResetNeeded("call reset() first")
        return self._observation.copy()

    def render(self) -> Any:
        return self.gym_env.render()

    def close(self) -> None:
        self.gym_env.close()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy's later episodes are its own, as SuperSuit makes a batch by copying one env."""
        vars(self).update(state)
        self.gym_env.np_random = self._copies.next()

    def __copy__(self) -> "ViewersEnv":
        """A whole copy, since one that shared the env beneath would reseed the original."""
        return copy.deepcopy(self)

    @property
    def _present(self) -> list[str]:
        return self.possible_agents[: self.gym_env.scenario.viewers]

    def _split(self, observation: np.ndarray) -> Floats32:
        """The agents' observations, (viewers, size): each one's features, then the frame's."""
        layout = self.gym_env.observation_layout
        own, frame = np.split(observation, [layout.viewers * len(layout.viewer_features)])
        return np.hstack([own.reshape(layout.viewers, -1), np.tile(frame, (layout.viewers, 1))])

    def _observe(self, observation: Floats32) -> _ByAgent:
        self._observation = observation
        return dict(zip(self.agents, self._split(observation), strict=False))

    def _infos(self, info: dict[str, Any]) -> _ByAgent:
        """Each agent's info. All get the same numbers, and each its own part of an array."""
        columns = {}
        for key, value in info.items():
            if key == "action_mask":
                columns[key] = list(value.reshape(self.max_num_agents, -1))
            elif key not in self._hidden_keys:
                is_own = isinstance(value, np.ndarray)
                columns[key] = value.tolist() if is_own else [value] * self.num_agents
        return {
            agent: {key: column[viewer] for key, column in columns.items()}
            for viewer, agent in enumerate(self.agents)
        }

    def _with_finals(self, infos: _ByAgent) -> _ByAgent:
        """Adds each number of the episode that has just ended, or else 0, as `final_KEY`.

        SuperSuit lays the next reset's info over the last step's, so that reset repeats them.
        TorchRL takes only numbers and arrays, under the keys of the first reset.
        """
        first, ended = infos["viewer_0"], self._final_infos
        keys = [key for key in first if key != "action_mask"]
        zeros = {f"final_{key}": type(first[key])(0) for key in keys}
        finals = {agent: {f"final_{key}": ended[agent][key] for key in keys} for agent in ended}
        return {agent: info | finals.get(agent, zeros) for agent, info in infos.items()}

    def _joined(self, actions: object) -> np.ndarray:
        """The agents' actions as the env's one action. An absent viewer's is not read."""
        if not isinstance(actions, Mapping):
            raise ValueError(f"actions must be a dict by agent, not {actions!r:.80}")
        for stranger in actions.keys() - self.action_spaces.keys():
            checks.one_of("agent", stranger, self.possible_agents)
        shape = self.action_spaces[self.agents[0]].shape or ()
        joint = np.zeros((self.max_num_agents, *shape))
        for viewer, agent in enumerate(self._present):
            if agent not in actions:
                raise ValueError(f"every agent acts in every step, but {agent} has no action")
            action = checks.real_array(f"the action of {agent}", actions[agent])
            if action.shape != shape:
                raise ValueError(
                    f"the action of {agent} must have shape {shape}, not {action.shape}"
                )
            joint[viewer] = action
        return joint.ravel()
