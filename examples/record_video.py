"""An episode as MP4 with Gymnasium's `RecordVideo`. Needs `pip install moviepy`."""

import gymnasium as gym

env = gym.make("tilemcast_env:TileMcast/Budget-v0", scenario="cell", render_mode="rgb_array")
env = gym.wrappers.RecordVideo(env, "videos", name_prefix="budget")
env.reset(seed=0)
terminated = False
while not terminated:
    _, _, terminated, _, _ = env.step(env.unwrapped.oracle_action())
env.close()
