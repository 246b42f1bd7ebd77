"""An episode played by a policy, as pictures."""

import io
from collections.abc import Iterator
from itertools import islice

from PIL import Image

from tilemcast_agents.playing.rollouts import restart
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.policies.loading import find_policy
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import checks
from tilemcast_env.toolkit import Scene

_MOST_GIF_STEPS = 1000


def scenes(setup: Setup, policy_name: str, seed: int) -> Iterator[Scene]:
    """A scene for each step. A scheme that is no action is drawn in place of the oracle's own."""
    reference = PROFILES[setup.task].references.get(policy_name)
    redraw = reference.redraw if reference else None
    spec = find_policy("oracle" if redraw else policy_name, setup)
    env = spec.setup.single(render_mode="rgb_array")
    policy, act = spec.for_single(env)
    observation, _ = env.reset(seed=seed)
    restart(policy)
    terminated = truncated = False
    while not (terminated or truncated):
        observation, _, terminated, truncated, _ = env.step(act(observation))
        yield redraw(env.scene()) if redraw else env.scene()


def png_bytes(episode: Iterator[Scene], step: int) -> bytes:
    checks.whole_number("step", step, 0)
    steps = 0
    for steps, scene in enumerate(episode, 1):
        if steps > step:
            buffer = io.BytesIO()
            Image.fromarray(scene.picture()).save(buffer, "PNG", optimize=True)
            return buffer.getvalue()
    raise ValueError(f"there is no step {step}: the episode has {steps}, counted from 0")


def gif_bytes(episode: Iterator[Scene], steps_a_second: float) -> bytes:
    all_scenes = list(islice(episode, _MOST_GIF_STEPS + 1))
    if len(all_scenes) > _MOST_GIF_STEPS:
        raise ValueError(f"a GIF holds up to {_MOST_GIF_STEPS} steps. Lower --frames")
    duration_ms = 1000 / checks.positive_number("fps", steps_a_second, 0.02)
    first, *rest = (Image.fromarray(scene.picture()).quantize(method=2) for scene in all_scenes)
    buffer = io.BytesIO()
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=duration_ms, loop=0)
    return buffer.getvalue()
