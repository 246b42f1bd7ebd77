"""Tile sizes from your own equirectangular video. Usage: own_video.py VIDEO TABLE.csv"""

import argparse
import csv
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np

import tilemcast_env as tm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("video", type=Path)
parser.add_argument("table", type=Path)
parser.add_argument("--columns", type=int, default=8)
parser.add_argument("--rows", type=int, default=4)
parser.add_argument("--qp", type=int, nargs="+", default=[37, 32, 27, 22], help="one for a level")
args = parser.parse_args()
tiles = args.rows * args.columns

if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
    sys.exit("This needs ffmpeg: apt install ffmpeg, brew install ffmpeg, or see ffmpeg.org")
if args.table.exists():
    sys.exit(f"{args.table} exists already; name a new file")
args.table.parent.mkdir(parents=True, exist_ok=True)


def run(program, *options):
    command = [program, "-v", "error", "-i", args.video.absolute(), *map(str, options)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
    if done.returncode or not done.stdout:
        sys.exit(f"{program} could not read a video from {args.video}")
    return done.stdout


def chunk_bytes(qp, fps):
    """Encode each tile as a stream of its own. Returns (chunks, tiles), for chunks of 1 s."""
    # H.264 needs tiles of even width and height.
    size = (
        f"trunc(iw/{2 * args.columns})*{2 * args.columns}:trunc(ih/{2 * args.rows})*{2 * args.rows}"
    )
    graph = f"[0:v:0]fps={fps},scale={size},format=yuv420p,split={tiles}"
    graph += "".join(f"[whole{tile}]" for tile in range(tiles))
    for tile, (row, column) in enumerate(np.ndindex(args.rows, args.columns)):
        graph += (
            f";[whole{tile}]crop=iw/{args.columns}:ih/{args.rows}:{column}*ow:{row}*oh[{tile}t]"
        )
    options = ["-filter_complex", graph, *(f for t in range(tiles) for f in ("-map", f"[{t}t]"))]
    # One quantiser gives all tiles the same quality, so their sizes follow the content. A target
    # bit rate would make them all alike.
    options += ["-c:v", "libx264", "-qp", qp, "-threads", 1]
    # A key frame starts each chunk and comes nowhere else, so that a chunk decodes by itself.
    options += ["-g", fps, "-sc_threshold", 0]
    # Leave out the encoder's description of itself, and list the packets in place of saving them.
    options += ["-bsf:v", "filter_units=remove_types=6", "-f", "framecrc", "-"]
    frame_bytes = [[] for _ in range(tiles)]
    for line in run("ffmpeg", *options).splitlines():
        if not line.startswith("#"):
            tile, _, _, _, packet_bytes, *_ = line.split(",")
            frame_bytes[int(tile)].append(int(packet_bytes))
    chunks = len(frame_bytes[0]) // fps  # a last, shorter chunk is left out
    if not chunks:
        sys.exit(f"{args.video} is shorter than a chunk of 1 s")
    return np.array(frame_bytes)[:, : chunks * fps].reshape(tiles, chunks, fps).sum(axis=2).T


rate = run(
    "ffprobe", "-select_streams", "v:0", "-show_entries", "stream=r_frame_rate", "-of", "csv"
)
fps = max(round(Fraction(rate.split()[0].split(",")[1])), 1)  # a chunk has whole frames
levels = [chunk_bytes(qp, fps) for qp in sorted(args.qp, reverse=True)]
sizes = np.stack(levels, axis=-1).reshape(-1, args.rows, args.columns, len(levels))

with args.table.open("w", newline="") as file:
    writer = csv.writer(file)
    writer.writerow(["time_s", "row", "column", "level", "bytes"])
    writer.writerows([*place, size] for place, size in np.ndenumerate(sizes))

video = tm.read_tile_sizes(args.table)
print(f"{args.table}: weights from {video.weights.min():.3g} to {video.weights.max():.3g}")
print("Mbit/s at each level:", *(f"{bps / 1e6:.3g}" for bps in video.video_bps))
