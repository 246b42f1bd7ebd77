"""Playing given episodes with a policy."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np

from tilemcast_agents.playing.driver import Driver, map_arrays
from tilemcast_agents.playing.layers import AnyEnv
from tilemcast_agents.playing.recording import Recording, Rollouts, joined
from tilemcast_agents.playing.setup import CoreEnv, Setup
from tilemcast_agents.progress import Stage
from tilemcast_env.toolkit import (
    Words,
    World,
    evaluating,
    first_keys,
)

Policy: TypeAlias = Callable[[Any], Any]
"""Maps an observation to an action. If it has `reset()`, that is called before each episode."""

setup_in_play: ContextVar[Setup | None] = ContextVar("setup_in_play", default=None)

_VIEWER_FRAMES_AT_ONCE = 2_000_000


def batches(world: World, seeds: range) -> Iterator[range]:
    """`seeds` in pieces whose whole episodes fit in memory."""
    size = max(_VIEWER_FRAMES_AT_ONCE // (world.scenario.viewers * world.scenario.frames), 1)
    return (seeds[start : start + size] for start in range(0, len(seeds), size))


def keys_of(seeds: range) -> Words:
    """The key of the episode that each seed starts."""
    return first_keys(np.array(seeds, np.uint64))


def restart(policy: Policy) -> None:
    if hasattr(policy, "reset"):
        policy.reset()


def play_copies(
    setup: Setup, bind: Callable[[CoreEnv], Policy], seeds: range, batched: bool = True
) -> Rollouts:
    """Play plain envs made from `setup`. `bind(env)` gives the policy for one of them."""
    if not batched:
        env = setup.single()
        return play(env, bind(env), seeds, batched=False)
    parts = []
    for part in batches(setup.world, seeds):
        envs = setup.vector(len(part))
        parts.append(play(envs, bind(envs), part, batched=True))
    return joined(parts)


def play(env: AnyEnv, policy: Policy, seeds: range, batched: bool) -> Rollouts:
    """Play this very env. A `batched` policy plays an episode in each of its sub-envs at once."""
    driver = Driver(env)
    act = adapted(policy, driver, batched)
    at_once, parts = driver.size if batched else 1, []
    token = setup_in_play.set(Setup.of(driver.cores[0]))
    try:
        with evaluating(), Stage("episodes", len(seeds)) as stage:
            for start in range(0, len(seeds), at_once):
                parts.append(_play_once(driver, policy, act, seeds[start : start + at_once]))
                stage.advance(len(parts[-1]["played"]))
    finally:
        setup_in_play.reset(token)
    return joined(parts)


def _play_once(driver: Driver, policy: Policy, act: Policy, seeds: range) -> Rollouts:
    """One episode in each of the first sub-envs."""
    with Recording(driver) as recording:
        observation = recording.reset(seeds[0])
        if recording.has_given_frames or (recording.keys[: len(seeds)] != keys_of(seeds)).any():
            raise ValueError(
                "a wrapper changes the seed or the options of reset(), so the policy would not "
                "meet the episodes that the references meet"
            )
        restart(policy)
        while recording.playing[: len(seeds)].any():
            observation, _ = recording.step(act(observation))
    return {key: values[: len(seeds)] for key, values in recording.rollouts().items()}


def adapted(policy: Policy, driver: Driver, batched: bool) -> Policy:
    """`policy`, taking and giving what the env does. One that reads its env may do so already."""
    if batched == driver.is_batch:
        return policy
    one_action = driver.action_space.shape or ()

    def as_batch_of_one(observation: Any) -> Any:
        action = policy(map_arrays(lambda part: np.asarray(part)[None], observation))
        return action[0] if np.shape(action) == (1, *one_action) else action

    def in_first_sub_env(observations: Any) -> Any:
        action = policy(map_arrays(lambda part: part[0], observations))
        return np.stack([action] * driver.size) if np.shape(action) == one_action else action

    return as_batch_of_one if batched else in_first_sub_env
