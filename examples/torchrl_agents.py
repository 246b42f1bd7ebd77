"""A TorchRL collector with an agent for each viewer, on a suite.

Needs `pip install ".[multi-agent]" torchrl`.
"""

from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper, check_env_specs

import tilemcast_env as tm

suite = {"few": {"base": "cell", "viewers": 2}, "many": {"base": "cell", "viewers": 4}}

for task, fields in {"Energy": {"frames": 5}, "MultiQuality": {}, "Delayed": {"frames": 5}}.items():
    agents = tm.parallel_env(f"TileMcast/{task}-v0", suite=suite, keep_absent=True, **fields)
    env = PettingZooWrapper(agents, return_state=True, seed=0)
    check_env_specs(env)

    collector = Collector(env, env.rand_action, frames_per_batch=40, total_frames=40)
    [batch] = collector
    collector.shutdown()
    present = agents.gym_env.observation_layout.viewer_features.index("present")
    is_present = batch["viewer", "observation"][..., present] == 1  # a mask for your loss
    crowds = is_present.sum(dim=-1).unique().tolist()
    reward = batch["next", "viewer", "reward"][is_present].mean()
    print(f"{task}: {batch.numel()} steps, crowds of {crowds}, mean reward {reward:.3f}")
