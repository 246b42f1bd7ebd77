"""Delayed on recorded heads: a curve against the view delay, and training on six videos of eight.

Usage: delayed_on_heads.py FOLDER [SWEEP OPTIONS]. FOLDER holds videos of the `aggregated` set.
The last two by name are held out.
"""

import json
import subprocess
import sys
from pathlib import Path

heads, *options = sys.argv[1:]
videos = sorted((path.stem for path in Path(heads).rglob("*.txt")), key=int)
folder = Path("results", "delayed_on_heads")
folder.mkdir(parents=True, exist_ok=True)

for name, chosen in (("training_videos", videos[:-2]), ("held_out_videos", videos[-2:])):
    fields = {"base": "cell", "head_traces": str(Path(heads).absolute()), "video": chosen}
    lines = (f"{field} = {json.dumps(value)}\n" for field, value in fields.items())
    (folder / f"{name}.toml").write_text("".join(lines))

COMMON = 'tasks = ["delayed"]\nscenarios = ["held_out_videos.toml"]\npolicies = ["pretrained"]\n'
SWEEPS = {
    "videos": 'train_on = ["cell", "training_videos.toml"]\nseeds = [0, 1, 2]\nepisodes = 1000',
    "delay": "algorithms = []\n[vary]\nview_delay_frames = [0, 2, 5, 10, 20]",
}
for name, text in SWEEPS.items():
    (sweep := folder / f"{name}.toml").write_text(COMMON + text)
    command = ["-m", "tilemcast_agents", "sweep", sweep, "--out", folder / name, *options]
    subprocess.run([sys.executable, *command], check=True)
