"""An episode played by a policy, as pictures."""

import io
import sys
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from tilemcast_agents.files import write_atomically, write_figure
from tilemcast_agents.playing.rollouts import play
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.policies.loading import find_policy
from tilemcast_agents.policies.spec import PolicySpec
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import checks
from tilemcast_env.toolkit import Scene
from tilemcast_env.traces import printable

_MOST_GIF_STEPS = 1000
_LONGEST_LABEL = 24


@dataclass(frozen=True)
class EpisodePictures:
    """The episode of one seed. `label` names its policy in the pictures."""

    setup: Setup
    policy: str
    label: str
    seed: int

    @property
    def _redraw(self) -> Callable[[Scene], Scene] | None:
        reference = PROFILES[self.setup.task].references.get(self.policy)
        return reference.redraw if reference else None

    @cached_property
    def spec(self) -> PolicySpec:
        """What plays. A scheme is drawn in place of the oracle's own schedule."""
        return find_policy("oracle" if self._redraw else self.policy, self.setup)

    def write_still(self, path: Path, step: int | None) -> None:
        """Write one step, counted from the end if negative. One frame's episode is shown whole."""
        if step is None:
            frames = PROFILES[self.setup.task].frames_an_episode(self.setup.world.scenario.frames)
            step = -1 if frames == 1 else 0
        if step < 0:
            scenes, played = self._scenes(range(sys.maxsize), keeps=min(-step, sys.maxsize))
        else:
            scenes, played = self._scenes(range(step, step + 1))
        if not -played <= step < played:
            raise ValueError(f"there is no step {step}: the episode has {played}, counted from 0")
        if path.suffix.lower() == ".png":
            Image.fromarray(scenes[0].picture()).save(buffer := io.BytesIO(), "PNG", optimize=True)
            write_atomically(path, buffer.getvalue())
        else:
            scene = replace(scenes[0], for_print=True)
            write_figure(path, _without_pixels(scene.paint(scene)))

    def write_gif(self, path: Path, steps_a_second: float) -> None:
        duration_ms = 1000 / checks.positive_number("fps", steps_a_second, 0.02)
        scenes, played = self._scenes(range(_MOST_GIF_STEPS + 1))
        if played > _MOST_GIF_STEPS:
            raise ValueError(f"a GIF holds up to {_MOST_GIF_STEPS} steps. Lower --frames")
        first, *rest = (Image.fromarray(scene.picture()).quantize(method=2) for scene in scenes)
        buffer = io.BytesIO()
        first.save(buffer, "GIF", save_all=True, append_images=rest, duration=duration_ms, loop=0)
        write_atomically(path, buffer.getvalue())

    def _scenes(self, steps: range, keeps: int | None = None) -> tuple[deque[Scene], int]:
        """The last `keeps` of `steps`, and how many steps were played."""
        spec, redraw = self.spec, self._redraw
        env, counter = spec.setup.single(render_mode="rgb_array"), count()
        scenes, label = deque[Scene](maxlen=keeps), printable(self.label)
        label = label if len(label) <= _LONGEST_LABEL else f"...{label[3 - _LONGEST_LABEL :]}"

        def keep_scene(_: object) -> bool:
            if (step := next(counter)) in steps:
                scene = replace(env.scene(), player=label.replace("$", r"\$"))
                scenes.append(redraw(scene) if redraw else scene)
            return step >= steps[-1]

        play(env, spec.bind(env), range(self.seed, self.seed + 1), keep_scene)
        return scenes, next(counter)


def _without_pixels(figure: Figure) -> Figure:
    """The figure with a rectangle for each tile, since a reader of PDF or SVG may blur an image."""
    for axes in figure.axes:
        for image in list(axes.images):
            colours, (left, right, bottom, top) = np.asarray(image.get_array()), image.get_extent()
            across = np.linspace(left, right, colours.shape[1] + 1)
            axes.pcolormesh(across, np.linspace(top, bottom, len(colours) + 1), colours, zorder=0)
            image.remove()
    return figure
