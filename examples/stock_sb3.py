"""Stable-Baselines3 as it comes. Usage: stock_sb3.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

from tilemcast_agents import benchmark

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
env = gym.make("tilemcast_env:TileMcast/Energy-v0", scenario="paper")
model = PPO("MlpPolicy", env, seed=0).learn(steps)

report = benchmark({"ppo": model}, scenario="paper", episodes=50)
print(f"score {report['policies']['ppo']['score']:.3f}")
