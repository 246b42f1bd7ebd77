"""What every format is read into: one viewer's or one phone's samples, as recorded."""

import hashlib
import re
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats, Ints
from tilemcast_env.traces.angles import wrap_deg
from tilemcast_env.traces.report import Report, printable

DAMAGED = "rows dropped for a missing, unreadable or impossible value"


@dataclass(frozen=True)
class Timing:
    """What is normal for the times of a format."""

    separate_starts: bool = False  # each recording starts at its own first sample
    any_order: bool = False  # rows need not be in order of time
    untidy_times: bool = False  # repeated and backward times are routine
    routine_length: float = 1.0  # recordings down to this share of the longest are routine
    long_gap_s: float = 1.0  # longer gaps are not interpolated: a head can turn anywhere in one


@dataclass(frozen=True)
class Recording:
    """One viewer's or one phone's samples.

    `values` is (samples, 2) for yaw and pitch in degrees, or (samples, 1) for a level in dB.
    """

    name: str
    path: Path
    lines: Ints
    time_s: Floats
    values: Floats
    row_word: str = "line"  # what `lines` counts
    video: str | None = None
    known_fingerprint: str | None = None
    titles: tuple[str, ...] = ()  # of the values' columns, if these may hold placeholders

    def take(self, which: Bools | Ints) -> "Recording":
        return replace(
            self, lines=self.lines[which], time_s=self.time_s[which], values=self.values[which]
        )

    def note(self, which: Bools, kind: str, report: Report, *, warn: bool = True) -> None:
        """Record a finding about some samples, if there are any."""
        report.note_rows(kind, self.path, self.lines[which].tolist(), self.row_word, warn=warn)

    def drop(self, bad: Bools, kind: str, report: Report, *, warn: bool = True) -> "Recording":
        """Leave out some samples, and say so."""
        self.note(bad, kind, report, warn=warn)
        return self.take(~bad)

    def without_damage(self, report: Report) -> "Recording":
        whole = np.isfinite(self.time_s) & np.isfinite(self.values).all(axis=1)
        return self.drop(~whole, DAMAGED, report)

    def fingerprint(self) -> str:
        """A digest of the samples alone: no name, place, row order or start time changes it."""
        if self.known_fingerprint:
            return self.known_fingerprint
        samples = np.column_stack([self.time_s, self.values])
        samples = samples[np.isfinite(samples).all(axis=1)]
        samples[:, 0] -= samples[:, 0].min(initial=np.inf)
        samples = samples.round(6).round(3)  # in two steps, so that float noise decides no tie
        if self.values.shape[1] == 2:
            samples[:, 1] = wrap_deg(samples[:, 1]).round(3)
        if (np.diff(samples[:, 0]) <= 0).any():
            samples = samples[np.lexsort(samples.T[::-1])]
            samples = samples[np.diff(samples, axis=0, prepend=np.inf).any(axis=1)]
        return hashlib.sha256((samples + 0.0).tobytes()).hexdigest()[:12]


def clean_name(cell: str) -> str:
    """A name without stray spaces, control characters, or a guard against formulas."""
    name = printable(" ".join(unicodedata.normalize("NFC", cell).split()))
    return re.sub(r"^'(?=[=+\-@])", "", name)


def name_order(name: str) -> tuple[str, int, str, str]:
    """A key that sorts names alphabetically, except that `user2` comes before `user10`."""
    stem = name.rstrip("0123456789")
    number = name[len(stem) :].lstrip("0")
    return stem, len(number), number, name
