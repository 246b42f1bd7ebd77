"""Your own policy for MultiQuality, from the action mask and the observation."""

import gymnasium as gym
import numpy as np

from tilemcast_agents import benchmark

env = gym.make("tilemcast_env:TileMcast/MultiQuality-v0", viewers=16)


def highest_for_all(observation):
    """The highest level that every viewer who still waits could share."""
    seen, allowed = (
        env.unwrapped.observation_layout.split(observation),
        env.unwrapped.action_masks(),
    )
    shared = np.array([seen[f"usage_of_all_{level}"] < 0 for level in range(len(allowed))])
    return np.flatnonzero(allowed & shared).max(initial=0)


report = benchmark({"mine": highest_for_all}, scenario=env, episodes=100)
print(f"score {report['policies']['mine']['score']:.3f}")
