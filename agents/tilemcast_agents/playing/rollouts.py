"""Playing given episodes with a policy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np

from tilemcast_agents.playing.driver import Driver, map_arrays
from tilemcast_agents.playing.layers import AnyEnv
from tilemcast_agents.playing.recording import EpisodeLog, Rollouts, joined
from tilemcast_agents.playing.setup import CoreEnv, Setup
from tilemcast_agents.progress import Stage
from tilemcast_env.toolkit import Floats, Words, World, evaluating, first_keys

Policy: TypeAlias = Callable[[Any], Any]
"""Maps an observation to an action. If it has `reset()`, that is called before each episode.

If it has `batched`, that says whether it takes many episodes' observations at once, or only one.
Otherwise it takes whatever its env gives.
"""

setup_in_play: ContextVar[Setup | None] = ContextVar("setup_in_play", default=None)

_VIEWER_FRAMES_AT_ONCE = 2_000_000


def batches(world: World, seeds: range) -> Iterator[range]:
    """`seeds` split into batches whose whole episodes fit in memory."""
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
    """Rollouts in new, unwrapped envs of `setup`. `bind(env)` gives the policy for one."""
    if not batched:
        env = setup.single()
        return play(env, bind(env), seeds)
    parts = []
    for part in batches(setup.world, seeds):
        envs = setup.vector(len(part))
        parts.append(play(envs, bind(envs), part))
    return joined(parts)


def play(
    env: AnyEnv,
    policy: Policy,
    seeds: range,
    after_step: Callable[[Floats], bool | None] = lambda rewards: None,
) -> Rollouts:
    """The rollouts of one episode for each seed in `env`. Every policy is played here.

    `after_step` gets the outermost wrapper's rewards, and cuts the episode short by returning True.
    """
    driver, parts = Driver(env), []
    takes_a_batch = getattr(policy, "batched", driver.is_batch)
    act, at_once = _adapted(policy, driver, takes_a_batch), driver.size if takes_a_batch else 1
    with _in_play(driver), Stage("episodes", len(seeds)) as stage:
        for part in (seeds[start : start + at_once] for start in range(0, len(seeds), at_once)):
            with EpisodeLog(driver, part) as log:
                observation = log.reset()
                restart(policy)
                while log.is_playing():
                    observation, rewards = log.step(act(observation))
                    if after_step(rewards):
                        break
            parts.append(log.rollouts())
            stage.advance(len(part))
    return joined(parts)


@contextmanager
def _in_play(driver: Driver) -> Iterator[None]:
    token = setup_in_play.set(Setup.of(driver.cores[0]))
    try:
        with evaluating():
            yield
    finally:
        setup_in_play.reset(token)


def _adapted(policy: Policy, driver: Driver, takes_a_batch: bool) -> Policy:
    """`policy` with a batch axis added or removed to suit the env. Fitting actions pass on."""
    if takes_a_batch == driver.is_batch:
        return policy
    one_action = driver.action_space.shape or ()

    def as_batch_of_one(observation: Any) -> Any:
        action = policy(map_arrays(lambda part: np.asarray(part)[None], observation))
        return action[0] if np.shape(action) == (1, *one_action) else action

    def in_first_sub_env(observations: Any) -> Any:
        action = policy(map_arrays(lambda part: part[0], observations))
        return np.stack([action] * driver.size) if np.shape(action) == one_action else action

    return as_batch_of_one if takes_a_batch else in_first_sub_env
