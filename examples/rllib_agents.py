"""RLlib's PPO with one policy for every viewer, on a suite, with no Ray cluster.

RLlib pins Gymnasium, so give it its own virtual environment: `pip install ".[rllib]"`.
"""

import os

os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"  # nothing below may start a cluster on its own

import ray
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.multi_agent_env_runner import MultiAgentEnvRunner
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.rllib.utils.pre_checks.env import check_multiagent_environments
from ray.tune.registry import register_env

import tilemcast_env as tm

suite = {"few": {"base": "cell", "viewers": 2}, "many": {"base": "cell", "viewers": 4}}

for task, fields in {"Energy": {"frames": 5}, "MultiQuality": {}, "Delayed": {"frames": 5}}.items():

    def make_env(config, task=task):
        agents = tm.parallel_env(f"TileMcast/{task}-v0", suite=suite, keep_absent=True, **config)
        return ParallelPettingZooEnv(agents)

    check_multiagent_environments(make_env(fields))
    register_env(task, make_env)
    config = (
        PPOConfig()
        .environment(task, env_config=fields)
        .env_runners(num_env_runners=0)
        .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
        .debugging(seed=0)
    )
    runner = MultiAgentEnvRunner(config=config)
    episodes = runner.sample(num_episodes=8)
    scenarios = {episode.get_infos(-1)["viewer_0"]["scenario"] for episode in episodes}
    learner = config.build_learner(spaces=runner.get_spaces())
    results = learner.update(episodes=episodes, timesteps={"num_env_steps_sampled_lifetime": 0})
    loss = results["shared"]["total_loss"].peek()
    print(f"{task}: {len(episodes)} episodes in {len(scenarios)} scenarios, loss {loss:.3f}")
    runner.stop()

assert not ray.is_initialized()
