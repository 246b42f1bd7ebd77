"""RLlib's env checks and a local env runner, with no Ray cluster.

RLlib pins Gymnasium, so give it its own virtual environment: `pip install ".[rllib]"`.
"""

import os

os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"  # nothing below may start a cluster on its own

import gymnasium as gym
import ray
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.multi_agent_env import make_multi_agent
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
from ray.rllib.utils.pre_checks.env import check_multiagent_environments
from ray.tune.registry import register_env

for task in ("Energy", "Quality", "Budget"):

    def make_env(config, task=task):
        return gym.make(f"tilemcast_env:TileMcast/{task}-v0", **config)

    # RLlib checks single-agent envs through its multi-agent form.
    check_multiagent_environments(make_multi_agent(make_env)({}))

    register_env(task, make_env)
    config = PPOConfig().environment(task, env_config={"scenario": "cell"})
    runner = SingleAgentEnvRunner(config=config.env_runners(num_env_runners=0))
    episodes = runner.sample(num_episodes=3)
    print(f"{task}: {len(episodes)} episodes, the first with return {episodes[0].get_return():.2f}")
    runner.stop()

assert not ray.is_initialized()
