"""A whole learner in plain PyTorch on the native vector env. Usage: torch_vector.py [UPDATES]

Energy is a contextual bandit, so REINFORCE needs no discount and no critic. Envs with one seed
meet the same frames, so each pair tries opposite noise and the better one wins.
"""

import sys

import gymnasium as gym
import torch
from torch import nn

from tilemcast_agents import benchmark

PAIRS, NOISE = 128, 0.1
updates = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
torch.manual_seed(0)
envs = gym.make_vec(
    "tilemcast_env:TileMcast/Energy-v0", 2 * PAIRS, scenario="cell", autoreset_mode="SameStep"
)
network = nn.Sequential(nn.Linear(3, 32), nn.SiLU(), nn.Linear(32, 1))  # shared by all viewers
optimiser = torch.optim.Adam(network.parameters(), lr=0.01)


def tilts(observations):
    seen = {k: torch.tensor(v) for k, v in envs.observation_layout.split(observations).items()}
    efficiency = seen["efficiency"][..., None].expand_as(seen["gain"])
    return network(torch.stack([seen["gain"], seen["load"], efficiency], dim=-1))[..., 0]


observations, _ = envs.reset(seed=2 * list(range(PAIRS)))
for _ in range(updates):
    means = tilts(observations[:PAIRS])
    noise = NOISE * torch.randn_like(means)
    actions = torch.cat([means + noise, means - noise]).detach()
    observations, savings, *_ = envs.step(actions.numpy())
    rewards = torch.tensor(savings).clamp(min=-0.99).log1p()
    advantage = rewards[:PAIRS] - rewards[PAIRS:]
    optimiser.zero_grad()
    (-(advantage[:, None] * noise * means).mean() / NOISE**2).backward()
    optimiser.step()

with torch.no_grad():
    report = benchmark({"mine": lambda observation: tilts(observation).numpy()}, episodes=20)
print(f"score {report['policies']['mine']['score']:.3f}")
