"""A TorchRL collector on the native vector env. Needs `pip install torchrl`."""

import gymnasium as gym
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper, check_env_specs

import tilemcast_env  # noqa: F401  (registers the ids)

envs = gym.make_vec("TileMcast/Energy-v0", 8, scenario="cell", frames=20, autoreset_mode="SameStep")
env = GymWrapper(envs)
check_env_specs(env)

inputs, outputs = envs.single_observation_space.shape[0], envs.single_action_space.shape[0]
network = nn.Sequential(nn.Linear(inputs, outputs), nn.Tanh())
policy = TensorDictModule(network, in_keys=["observation"], out_keys=["action"])

collector = Collector(env, policy, frames_per_batch=400, total_frames=800)
collector.set_seed(0)
for batch in collector:
    ends, saving = batch["next", "truncated"].sum(), batch["next", "reward"].mean()
    print(f"{batch.numel()} frames, {ends} episode ends, mean saving {saving:.3f}")
collector.shutdown()
