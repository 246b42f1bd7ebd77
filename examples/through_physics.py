"""A network that learns by the gradient of Energy's reward. Usage: through_physics.py [UPDATES]

It needs no labels, no exploration and no critic. The env only supplies observations. `train` is
also a learner for a sweep, where it gets a learning curve.
"""

import sys

import gymnasium as gym
import torch
from torch import nn

import tilemcast_env as tm
from tilemcast_agents import benchmark

ENVS, WIDTH = 128, 32


class SetNetwork(nn.Module):
    """One small network for all viewers, which also sees their mean, weighted by load."""

    def __init__(self, layout):
        super().__init__()
        self.layout = layout
        self.encode = nn.Sequential(nn.Linear(3, WIDTH), nn.SiLU())
        self.decode = nn.Sequential(nn.Linear(2 * WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, 1))

    def forward(self, observations):
        seen = {name: torch.tensor(one) for name, one in self.layout.split(observations).items()}
        efficiency = seen["efficiency"][..., None].expand_as(seen["gain"])
        own = self.encode(torch.stack([seen["gain"], seen["load"], efficiency], dim=-1))
        crowd = (seen["load"][..., None] * own).sum(dim=-2, keepdim=True).expand_as(own)
        return self.decode(torch.cat([own, crowd], dim=-1))[..., 0].tanh()


def train(env, seed, updates=1000, learning_rate=0.02):
    torch.manual_seed(seed)
    envs = gym.make_vec(env.spec, ENVS)
    reward, network = tm.reward_function(envs), SetNetwork(envs.observation_layout)
    optimiser = torch.optim.Adam(network.parameters(), learning_rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, updates)

    def policy(observations):
        return network(observations).detach().numpy()

    policy.batched = True  # the benchmark may play many episodes at once
    observations, _ = envs.reset(seed=seed * ENVS)
    for update in range(1, updates + 1):
        actions = network(observations)
        optimiser.zero_grad()
        (-reward(observations, actions).mean()).backward()
        optimiser.step()
        schedule.step()
        observations, *_ = envs.step(actions.detach().numpy())
        if update % 50 == 0 or update == updates:
            yield update * ENVS, policy


if __name__ == "__main__":
    env = gym.make("TileMcast/Energy-v0", scenario="cell")
    *_, (steps, policy) = train(env, 0, *map(int, sys.argv[1:]))
    report = benchmark({"mine": policy}, scenario="cell", episodes=20)
    print(f"score {report['policies']['mine']['score']:.4f} after {steps:,} steps")
