"""The videos whose tile sizes a scenario plays, and the chunk that each frame lies in."""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Floats, Ints, Words
from tilemcast_env.physics.sizes import on_grid, running_sums
from tilemcast_env.scenarios import draws
from tilemcast_env.scenarios.recorded import RecordedHeads
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.traces import TileSizes, read_tile_sizes, tile_size_files
from tilemcast_env.traces.formats.base import is_video
from tilemcast_env.traces.recording import name_order
from tilemcast_env.traces.report import file_error, listed, printable

_ROUNDING = 1e-4  # of a frame: 30 frames of 0.1 s end at 3 s, whatever floats make of it
_call: ContextVar[Callable[..., Any]] = ContextVar("call", default=lambda f, *given: f(*given))


@contextmanager
def reading_once() -> Iterator[None]:
    """In here, scenarios that name the same files read them once, and share their weights."""
    token = _call.set(cache(_call.get()))
    try:
        yield
    finally:
        _call.reset(token)


class Clips(NamedTuple):
    """The stretches of video that an episode can play.

    Attributes:
        start: (clips,), in chunks of all videos end to end.
        pace: (clips,), in chunks a frame.
        heads: the recorded heads, if any, with one start for each clip.
    """

    start: Floats
    pace: Floats
    heads: RecordedHeads | None

    def drawn(self, keys: Words, view_memory: Floats) -> Ints:
        """Each new episode's clip: that which its heads watched, or else one drawn by its key."""
        if self.heads is not None:
            return self.heads.drawn_starts(view_memory)
        return (draws.derived_keys(keys, draws.CLIPS, 1) % len(self.start)).astype(np.int64)

    def chunks(self, clips: Ints, frames: Ints) -> Ints:
        """(episodes, frames), from each episode's clip and the numbers of its frames."""
        return _chunk_at(self.start[clips, None], self.pace[clips, None], frames)


def _chunk_at(start: Floats | float, pace: Floats | float, frames: Ints | int) -> Ints:
    return np.asarray(start + (frames + _ROUNDING) * pace).astype(np.int64)


class Videos:
    """The files of `tile_sizes` that a scenario plays; with `heads`, one for each of their videos.

    Attributes:
        weights: (chunks, rows, columns) on the scenario's grid, one video after another.
        sums: their `running_sums`.
        paces: (videos,), in chunks a frame; 0 for a fixed map.
        edges: (videos + 1,), where each video's chunks begin.
        fingerprints: a digest of each video's sizes, whatever its file is called.
    """

    def __init__(self, scenario: Scenario, heads: RecordedHeads | None) -> None:
        self._heads, self._files = heads, _chosen_files(scenario, heads)
        sizes = tuple(_call.get()(read_tile_sizes, file) for file in self._files)
        self.weights: Floats
        self.sums: Floats | None
        self.weights, self.sums = _call.get()(_tables, sizes, scenario.rows, scenario.columns)
        self.paces = np.array([scenario.frame_s / (one.chunk_s or np.inf) for one in sizes])
        self.fingerprints = frozenset(map(_fingerprint, sizes))
        self.edges = np.cumsum([0, *(len(one.weights) for one in sizes)])
        self._clips: dict[int, Clips] = {}

    def clips(self, frames: int) -> Clips:
        """Those of this many frames. Each starts with a chunk's first frame."""
        if frames not in self._clips:
            by_video = [self._starts(video, frames) for video in range(len(self.paces))]
            starts, rows = zip(*by_video, strict=True)
            heads = self._heads and self._heads.starting_at(np.concatenate(rows))
            paces = self.paces.repeat([*map(len, starts)])
            self._clips[frames] = Clips(np.concatenate(starts), paces, heads)
        return self._clips[frames]

    def _starts(self, video: int, frames: int) -> tuple[Floats, Ints]:
        """One video's clips: where each starts in the chunks, and in the heads' table."""
        (first, end), pace = self.edges[video : video + 2], self.paces[video]
        rows = np.arange(first, end)
        start, can_start = rows.astype(float), np.ones(len(rows), bool)
        if self._heads is not None:
            rows, frame = self._heads.starts_in(video)
            start = first + frame * pace
            is_new_chunk = _chunk_at(first, pace, frame) > _chunk_at(first, pace, frame - 1)
            can_start = is_new_chunk | (frame == 0) | (pace == 0)
        can_start &= _chunk_at(start, pace, frames - 1) < end
        if not can_start.any():
            length = (end - first) / pace
            problem = f"an episode needs {frames} frames, but the video has {length:.0f}"
            if length >= frames:
                problem = f"from no chunk's start do the heads and the video last {frames} frames"
            raise file_error(self._files[video], f"{problem}. Lower frames (--frames)")
        return start[can_start], rows[can_start]


def _chosen_files(scenario: Scenario, heads: RecordedHeads | None) -> list[Path]:
    path = Path(str(scenario.tile_sizes))
    files = tile_size_files(path)
    asked = [scenario.video] if isinstance(scenario.video, str) else list(scenario.video or ())
    names = [name for name in (heads.videos if heads else ()) if name is not None] or asked
    if scenario.head_traces and len(names) <= 1 and path.expanduser().is_file():
        # One file beside one video of heads needs no matching name, but two numbers should agree.
        numbers = {int(name) for name in (*names, *files) if name.isdecimal()}
        if len(numbers) > 1:
            problem = (
                f"these sizes seem to be of video {listed([*files])}, but the heads of {names[0]}"
            )
            warnings.warn(printable(f"{path}: {problem}"), stacklevel=2)
        names = []
    chosen, known = [], listed([*files], 100)
    for name in names:
        found = [video for video in files if is_video(name, video) or is_video(video, name)]
        if not found:
            raise file_error(path, f"there are no sizes of video {name}, only of {known}")
        chosen.append(files[found[0]])
    chosen = chosen or [files[video] for video in sorted(files, key=name_order)]
    if heads is not None and len(chosen) != len(heads.videos):
        raise file_error(path, f"the heads name no video, so set video (--video) to one of {known}")
    return chosen


def _tables(sizes: tuple[TileSizes, ...], rows: int, columns: int) -> tuple[Floats, Floats | None]:
    chunks = sum(len(one.weights) for one in sizes)
    checks.must_fit_in_memory(f"{chunks:,} chunks of tiles", 32 * chunks * (rows * columns + 64))
    weights = np.concatenate([on_grid(one.weights, rows, columns) for one in sizes])
    return weights, running_sums(weights)


def _fingerprint(sizes: TileSizes) -> str:
    facts = f"{sizes.weights.shape} {sizes.chunk_s or 0:.6g}".encode()
    return hashlib.sha256(facts + sizes.weights.round(6).tobytes()).hexdigest()[:12]
