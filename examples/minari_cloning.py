"""A Minari data set of oracle play, loaded again for behaviour cloning.

Needs `pip install "minari[create,hdf5]" torch`. The data set lives in a scratch folder.
"""

import os
import tempfile

import gymnasium as gym
import minari
import numpy as np
import torch
from torch import nn

from tilemcast_agents import benchmark

DATASET = "tilemcast/energy-oracle-v0"

with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder
    env = minari.DataCollector(gym.make("tilemcast_env:TileMcast/Energy-v0"), record_infos=True)
    for seed in range(40):
        env.reset(seed=seed)
        truncated = False
        while not truncated:
            _, _, _, truncated, _ = env.step(env.unwrapped.oracle_action())
    env.create_dataset(DATASET, algorithm_name="KKT oracle", description="Oracle play on `paper`")
    env.close()

    dataset = minari.load_dataset(DATASET)
    assert dataset.recover_environment().spec.id == "TileMcast/Energy-v0"
    observations = torch.tensor(np.concatenate([episode.observations[:-1] for episode in dataset]))
    actions = torch.tensor(np.concatenate([episode.actions for episode in dataset]))

torch.manual_seed(0)
student = nn.Sequential(
    nn.Linear(observations.shape[1], 64), nn.Tanh(), nn.Linear(64, actions.shape[1])
)
optimiser = torch.optim.Adam(student.parameters(), lr=0.01)
for _ in range(500):
    optimiser.zero_grad()
    nn.functional.mse_loss(student(observations), actions).backward()
    optimiser.step()

with torch.no_grad():
    clone = {"clone": lambda observation: student(torch.tensor(observation)).numpy()}
    report = benchmark(clone, scenario="paper", episodes=20)
print(f"score {report['policies']['clone']['score']:.3f}")
