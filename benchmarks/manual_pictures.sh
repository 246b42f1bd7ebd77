#!/bin/sh
# Draws the manual's pictures of episodes, and its suite. Run it from the repository's root.
set -e
to=docs/images
# The envs' own wide pictures suit a screen better than the stills of `tilemcast render`.
python - $to <<'END'
import sys
from dataclasses import replace

import gymnasium as gym
from PIL import Image

from tilemcast_agents import load_policy

for name, task, policy, seed, steps, fields in [
    ("frame", "Energy", "equal_per_tile", 4, 1, {"viewers": 3}),
    ("stadium", "Budget", "constant", 0, 4, {"scenario": "stadium"}),
    ("multi_quality", "MultiQuality", "two_levels", 6, 16, {"viewers": 16}),
    ("delayed", "Delayed", "trusting", 0, 42, {}),
]:
    env = gym.make(f"TileMcast/{task}-v0", render_mode="rgb_array", **{"scenario": "cell"} | fields)
    act, (observation, _) = load_policy(policy, env), env.reset(seed=seed)
    for _ in range(steps):
        observation, *_ = env.step(act(observation))
    picture = replace(env.unwrapped.scene(), player=policy).picture()
    Image.fromarray(picture).save(f"{sys.argv[1]}/{name}.png", optimize=True)
END
tilemcast benchmark --suite beyond --policy pretrained --policy generalist --out results/suite
tilemcast plot results/suite --out $to/suite.png
