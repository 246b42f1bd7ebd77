"""Your own channel model: a millimetre-wave link that is now and then blocked."""

import gymnasium as gym
import numpy as np

import tilemcast_env as tm
from tilemcast_agents import benchmark


class Blockage:
    # Optional bounds. They give the highest safe rate and the default action scale.
    min_gain, max_gain = 1e-8, 1e-6

    def sample(self, rng, scenario):
        """One episode's gains, (frames, viewers)."""
        flips = rng.random((scenario.frames, scenario.viewers)) < 0.1
        return np.where(flips.cumsum(axis=0) % 2, self.min_gain, self.max_gain)


env = gym.make("TileMcast/Quality-v0", channel_model=Blockage())
print(f"highest safe rate: {tm.max_rate(env):,.0f} bit/s a tile")

report = benchmark(scenario="paper", channel_model=Blockage(), episodes=20)
ratio = report["policies"]["equal_per_tile"]["energy_ratio"]
print(f"equal time per tile spends {ratio:.3f} times the optimum")
