"""The plain Gymnasium loop: the baseline and the oracle on the same frames."""

import gymnasium as gym
import numpy as np

import tilemcast_env  # noqa: F401  (registers the ids)

env = gym.make("TileMcast/Energy-v0", scenario="cell")
policies = {
    "equal time per tile": lambda: np.zeros(env.action_space.shape),
    "oracle": env.unwrapped.oracle_action,
}
for name, act in policies.items():
    env.reset(seed=0)
    spent_j = optimal_j = 0.0
    terminated = truncated = False
    while not (terminated or truncated):
        observation, reward, terminated, truncated, info = env.step(act())
        spent_j += info["energy_j"]
        optimal_j += info["optimal_energy_j"]
    print(f"{name}: {spent_j:.3f} J, {spent_j / optimal_j:.3f} times the optimum")
