"""An episode played by a policy, as pictures."""

import io
from itertools import count

from PIL import Image

from tilemcast_agents.playing.rollouts import play
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.policies.loading import find_policy
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import checks
from tilemcast_env.toolkit import Scene

_MOST_GIF_STEPS = 1000


def _scenes(setup: Setup, policy_name: str, seed: int, steps: range) -> list[Scene]:
    """Of those of `steps` that the episode has. A scheme is drawn in place of the oracle's own."""
    reference = PROFILES[setup.task].references.get(policy_name)
    redraw = reference.redraw if reference else None
    spec = find_policy("oracle" if redraw else policy_name, setup)
    env, counter, scenes = spec.setup.single(render_mode="rgb_array"), count(), []

    def keep_scene(_: object) -> bool:
        if (step := next(counter)) in steps:
            scenes.append(redraw(env.scene()) if redraw else env.scene())
        return step >= steps[-1]

    play(env, spec.bind(env), range(seed, seed + 1), keep_scene)
    if not scenes:
        played = next(counter)
        raise ValueError(f"there is no step {steps[0]}: the episode has {played}, counted from 0")
    return scenes


def png_bytes(setup: Setup, policy_name: str, seed: int, step: int) -> bytes:
    checks.whole_number("step", step, 0)
    [scene], buffer = _scenes(setup, policy_name, seed, range(step, step + 1)), io.BytesIO()
    Image.fromarray(scene.picture()).save(buffer, "PNG", optimize=True)
    return buffer.getvalue()


def gif_bytes(setup: Setup, policy_name: str, seed: int, steps_a_second: float) -> bytes:
    all_scenes = _scenes(setup, policy_name, seed, range(_MOST_GIF_STEPS + 1))
    if len(all_scenes) > _MOST_GIF_STEPS:
        raise ValueError(f"a GIF holds up to {_MOST_GIF_STEPS} steps. Lower --frames")
    duration_ms = 1000 / checks.positive_number("fps", steps_a_second, 0.02)
    first, *rest = (Image.fromarray(scene.picture()).quantize(method=2) for scene in all_scenes)
    buffer = io.BytesIO()
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=duration_ms, loop=0)
    return buffer.getvalue()
