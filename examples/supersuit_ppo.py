"""One policy for every viewer, trained on a suite by Stable-Baselines3 through SuperSuit.

Needs `pip install ".[agents,multi-agent]" supersuit`. An argument gives the number of steps.
"""

import sys

import numpy as np
import supersuit
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import tilemcast_env as tm

torch.set_num_threads(1)
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
suite = {"few": {"base": "cell", "viewers": 2}, "many": {"base": "cell", "viewers": 4}}

env = tm.parallel_env("TileMcast/MultiQuality-v0", suite=suite, keep_absent=True, own_rewards=True)
env.reset(seed=1)  # each copy's episodes follow from this seed
envs = supersuit.pettingzoo_env_to_vec_env_v1(env)
envs = supersuit.concat_vec_envs_v1(envs, 8, base_class="stable_baselines3")


def report(name, model):
    """An episode is one step, so SuperSuit has always begun the next: read the `final_` keys."""
    observations, returns, energies_j = envs.reset(), [], []
    for _ in range(100):
        observations, rewards, _, infos = envs.step(model.predict(observations)[0])
        returns.append(rewards.sum() / 8)
        energies_j += [info["final_energy_j"] for info in infos]
    print(f"{name}: return {np.mean(returns):.3f}, {1e3 * np.mean(energies_j):.2f} mJ a frame")


set_random_seed(0)  # PPO's own `seed` calls a method that SuperSuit lacks
model = PPO("MlpPolicy", envs, n_steps=32, batch_size=256, learning_rate=1e-3)
report("untrained", model)
report("trained", model.learn(steps))
