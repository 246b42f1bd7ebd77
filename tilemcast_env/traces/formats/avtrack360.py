"""AVTrack360 (Fremerey et al. 2018): `<viewer>.json` with every video that the viewer saw."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tilemcast_env.traces.formats.base import Format
from tilemcast_env.traces.recording import Recording, Timing, clean_name
from tilemcast_env.traces.report import file_error
from tilemcast_env.traces.tables.json_records import parse_json
from tilemcast_env.traces.tables.numbers import parse_number

_SAMPLES = "pitch_yaw_roll_data_hmd"


class AvTrack360(Format):
    name = "avtrack360"
    published_path = r"Head_rotation/\d+\.json"
    timing = Timing(untidy_times=True, routine_length=0.95)

    def recognises(self, path: Path, lines: Sequence[str]) -> bool:
        is_json = path.suffix.lower() == ".json" or "".join(lines[:20]).lstrip().startswith("{")
        return is_json and any(f'"{_SAMPLES}"' in line for line in lines)

    def read(self, files: Sequence[Path]) -> Iterator[Recording]:
        self.report.note("pitch was negated; each yaw starts at 0, taken as the picture's centre")
        for path in files:
            name, entries = _parse(path, self.read_lines(path))
            videos = [clean_name(entry["filename"]).removesuffix(".mp4") for entry in entries]
            wanted = [(v, e) for v, e in zip(videos, entries, strict=True) if self.wants(v)]
            if len(wanted) < max(len(self.options.video), 1):
                self.report.warn("files without this video", path)
            for video, entry in wanted:
                yield _recording(name, video, path, entry[_SAMPLES])


def _parse(path: Path, lines: Sequence[str]) -> tuple[str, list[dict[str, Any]]]:
    values = parse_json(path, lines)
    content: Any = values[0] if len(values) == 1 else None
    entries = content.get("data") if isinstance(content, dict) else None
    if not isinstance(entries, list):
        raise file_error(path, 'expected an object with a list named "data"')
    for number, entry in enumerate(entries, start=1):
        if not (
            isinstance(entry, dict)
            and isinstance(entry.get("filename"), str)
            and isinstance(entry.get(_SAMPLES), list)
        ):
            raise file_error(path, f'entry {number} of "data" needs "filename" and "{_SAMPLES}"')
    label = content.get("label")
    return label if isinstance(label, str) and label.strip() else path.stem, entries


def _recording(name: str, video: str, path: Path, samples: list[Any]) -> Recording:
    numbers = np.array([[_number(s, key) for key in ("sec", "yaw", "pitch")] for s in samples])
    time_s, yaw_deg, pitch_deg = numbers.reshape(-1, 3).T
    angles_deg = np.column_stack([yaw_deg, -pitch_deg])
    angles_deg[(np.abs(angles_deg) > [360, 90]).any(axis=1)] = np.nan
    return Recording(name, path, np.arange(len(samples)) + 1, time_s, angles_deg, "sample", video)


def _number(sample: object, key: str) -> float:
    value = sample.get(key) if isinstance(sample, dict) else None
    return parse_number(value) if isinstance(value, str) else math.nan
