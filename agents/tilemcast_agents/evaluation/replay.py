"""An episode played by a policy, as pictures."""

import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from PIL import Image

from tilemcast_agents.episodes import Setup, restart
from tilemcast_agents.policies.loading import WITHOUT_ACTIONS, find_player
from tilemcast_env import checks, solve_frame
from tilemcast_env.render.picture import draw
from tilemcast_env.render.scene import Scene

_MOST_GIF_STEPS = 1000


def scenes(setup: Setup, policy_name: str, seed: int) -> Iterator[Scene]:
    """A scene for each step. A baseline that is no action is drawn in place of the oracle's own."""
    is_scheme = setup.task == "energy" and policy_name in WITHOUT_ACTIONS
    setup, policy_for = find_player("oracle" if is_scheme else policy_name, setup)
    env = setup.single(render_mode="rgb_array")
    policy = policy_for(env)
    observation, _ = env.reset(seed=seed)
    restart(policy)
    terminated = truncated = False
    while not (terminated or truncated):
        observation, _, terminated, truncated, _ = env.step(policy(observation))
        scene = env._scene(0)
        if is_scheme:
            view = (scene.yaw_deg, scene.pitch_deg, scene.gains)
            scene = replace(scene, played=solve_frame(env, *view, scheme=policy_name))
        yield scene


def png_bytes(episode: Iterator[Scene], step: int) -> bytes:
    checks.whole_number("step", step, 0)
    steps = 0
    for steps, scene in enumerate(episode, 1):
        if steps > step:
            buffer = io.BytesIO()
            Image.fromarray(draw(scene)).save(buffer, "PNG", optimize=True)
            return buffer.getvalue()
    raise ValueError(f"there is no step {step}: the episode has {steps}, counted from 0")


def gif_bytes(episode: Iterator[Scene], steps_a_second: float) -> bytes:
    all_scenes = list(islice(episode, _MOST_GIF_STEPS + 1))
    if len(all_scenes) > _MOST_GIF_STEPS:
        raise ValueError(f"a GIF holds up to {_MOST_GIF_STEPS} steps. Lower --frames")
    duration_ms = 1000 / checks.positive_number("fps", steps_a_second, 0.02)
    first, *rest = (Image.fromarray(draw(scene)).quantize(method=2) for scene in all_scenes)
    buffer = io.BytesIO()
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=duration_ms, loop=0)
    return buffer.getvalue()
