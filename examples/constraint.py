"""The best video that loses at most 3% of its frames: PPO with a Lagrange multiplier on Quality.

Usage: constraint.py [STEPS]
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env

from tilemcast_agents import benchmark

TARGET = 0.03
AIM = 0.9 * TARGET  # the multiplier swings about its aim, so leave some room
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 600_000


class LostFramesAsCost(gym.Wrapper):
    """Puts a step's cost where Safety-Gymnasium's users look for it."""

    def step(self, action):
        *result, info = self.env.step(action)
        return *result, info | {"cost": float(info["lost_frames"])}


class Lagrange(BaseCallback):
    """Charges for each lost frame. The price rises while too many are lost, and else sinks."""

    multiplier = lost = frames = 0.0

    def _on_step(self):
        for env, info in enumerate(self.locals["infos"]):
            self.locals["rewards"][env] -= self.multiplier * info["cost"]
            self.lost += info["cost"]
            self.frames += info["delivered_frames"] + info["lost_frames"]
        return True

    def _on_rollout_end(self):
        self.multiplier = max(self.multiplier + 3 * (self.lost / self.frames - AIM), 0)
        self.lost = self.frames = 0.0


def make_env():
    # The multiplier takes the place of the scenario's own penalty.
    env = gym.make("tilemcast_env:TileMcast/Quality-v0", scenario="cell", outage_penalty=0)
    return LostFramesAsCost(env)


settings = {"gamma": 0.5, "gae_lambda": 0.3, "n_steps": 40, "batch_size": 512, "n_epochs": 4}
envs, lagrange = make_vec_env(make_env, 64), Lagrange()
model = PPO("MlpPolicy", envs, learning_rate=lambda left: 1e-3 * left, seed=0, **settings)
model.learn(steps, callback=lagrange)


def lost_share(episode):
    lost, delivered = episode["lost_frames"].sum(), episode["delivered_frames"].sum()
    return lost / (lost + delivered)


# The constraint was on sampled actions, so sample here too. No training seed is the benchmark's.
policies = {"ppo": lambda observation: model.predict(observation, deterministic=False)[0]}
episodes = max(steps // 600, 10)
report = benchmark(policies, scenario=make_env(), episodes=episodes, measures={"lost": lost_share})
lost = report["policies"]["ppo"]["measures"]["lost"]
low, high = lost["ci95"]
print(f"multiplier {lagrange.multiplier:.2f}, return {report['policies']['ppo']['return']:.1f}")
print(f"lost {lost['mean']:.2%} (95%: {low:.2%} to {high:.2%}), for a target of {TARGET:.0%}")
