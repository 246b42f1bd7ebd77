"""The sizes of a video's encoded tiles, from any known format, as weights."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.folders import plausible, walk
from tilemcast_env.traces.formats import sizes as formats
from tilemcast_env.traces.formats.base import video_key
from tilemcast_env.traces.load import new_report
from tilemcast_env.traces.report import listed
from tilemcast_env.traces.tables.text import check_file, peek_lines

_VIEW_DEG = 100


@dataclass(frozen=True, eq=False)
class TileSizes:
    r"""A video's tile sizes, as `read_tile_sizes` returns them. Arrays are read-only.

    Attributes:
        weights: (chunks, rows, columns), each tile's size, summed over the quality levels, over the
            mean of that. Rows count from the top, and columns from yaw -180.
        chunk_s: the length of a chunk of the video in seconds; None if there is only one.
        video_bps: (levels,), the whole picture's mean rate in bit/s; NaN if no duration is given.
        notes: all that was assumed.

    Example:
        >>> _ = Path("made_up.csv").write_text("row,column,bytes\n0,0,1000\n0,1,3000")
        >>> tm.read_tile_sizes("made_up.csv").weights.shape
        (1, 1, 2)
    """

    weights: Floats
    chunk_s: float | None
    video_bps: Floats
    notes: tuple[str, ...]


def read_tile_sizes(path: str | os.PathLike[str]) -> TileSizes:
    r"""Read the sizes of one video's encoded tiles. To play them, give an env `tile_sizes=path`.

    Args:
        path: a MANSY manifest, a Sabre360 movie file, or a table with the columns `time_s`, `row`,
            `column`, `level` and `bytes` (or `bits`), of which `time_s` and `level` are optional.

    Returns:
        A `TileSizes`, with `weights`, `chunk_s`, `video_bps` and `notes`. Doubts also give a
        `TraceWarning`, and bad input a `ValueError` that names its place.

    Example:
        >>> _ = Path("made_up.csv").write_text("row,column,bytes\n0,0,1000\n0,1,3000")
        >>> print(tm.read_tile_sizes("made_up.csv").weights)
        [[[0.5 1.5]]]
    """
    files = tile_size_files(path)
    if len(files) > 1:
        raise new_report(path).error(f"name one video's file; there are {listed([*files])}")
    report = new_report(next(iter(files.values())))
    bits, chunk_s = formats.read_bits(report)
    weights = bits.sum(axis=1) / bits.sum(axis=1).mean()
    video_bps = bits.sum(axis=(2, 3)).mean(axis=0) / (chunk_s or np.nan)
    if len(video_bps) > 1:
        median, high = np.percentile(_view_errors(bits), [50, 95])
        kind = f"one weight for all levels misses a view's size by {median:.1%} at the median"
        report.note(f"{kind}, and by {high:.1%} at the 95th percentile")
    weights.flags.writeable = video_bps.flags.writeable = False
    report.emit_warning()
    return TileSizes(weights, chunk_s if len(weights) > 1 else None, video_bps, report.lines())


def _view_errors(bits: Floats) -> Floats:
    """The weights' relative error in each chunk and level, for views all around the horizon."""

    def touched(tiles: int, span_deg: int, views_deg: Floats) -> Floats:
        centres_deg = span_deg * ((np.arange(tiles) + 0.5) / tiles - 0.5)
        apart_deg = np.abs((centres_deg - views_deg[:, None] + 180) % 360 - 180)
        return np.asarray(2 * apart_deg < _VIEW_DEG + span_deg / tiles, dtype=np.float64)

    rows = touched(bits.shape[2], 180, np.zeros(1))
    columns = touched(bits.shape[3], 360, np.arange(0.0, 360, 30))
    view_bits, tile_bits = rows @ bits @ columns.T, bits.mean(axis=(0, 2, 3), keepdims=True)
    by_weights = view_bits.sum(axis=1, keepdims=True) * tile_bits / tile_bits.sum()
    return np.asarray(np.abs(by_weights / view_bits - 1))


def tile_size_files(path: str | os.PathLike[str]) -> dict[str, Path]:
    """Each video's file under a path, unread, by name: `video14.json` and `14.csv` are `14`."""
    report = new_report(path)
    files: dict[str, Path] = {}
    for file in _candidates(report.root):
        if (first := files.setdefault(video_key(file.stem), file)) != file:
            both = f"{report.name(first)} and {report.name(file)}"
            raise report.error(f"{both} are of one video by their names; give only files of sizes")
    if not files:
        raise report.error("no file of tile sizes is in this folder")
    return {key if key.isdecimal() else file.stem: file for key, file in files.items()}


def holds_tile_sizes(path: str | os.PathLike[str]) -> bool:
    """Whether the first file under a path looks like tile sizes."""
    first = _candidates(new_report(path).root)[:1]
    return any(formats.recognises(peek_lines(file, None)) for file in first)


def _candidates(root: Path) -> list[Path]:
    if not root.is_dir():
        check_file(root)
        return [root]
    return [file for file in plausible([*walk(root)]) if file.name != formats.SABRE360_GRID]
