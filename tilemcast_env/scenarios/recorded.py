"""Episodes cut from recordings. Only stretches that were really recorded are ever played."""

import hashlib
import logging

import numpy as np

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Bools, Floats, Ints, Words
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.physics import power
from tilemcast_env.scenarios import channels, draws
from tilemcast_env.scenarios.draws import random_bits, uniform
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.scenarios.sources import GainRange
from tilemcast_env.traces import ChannelTraces, HeadTraces

_COARSEST_STEP_DEG = 20


def _playable(recorded: Bools, frames: int, path: object) -> Bools:
    """(starts, columns): whether a whole episode from that start was recorded."""
    index = np.arange(len(recorded))[:, None]
    run = index - np.maximum.accumulate(np.where(recorded, -1, index))
    if run.max() < frames:
        raise ValueError(
            f"{path}: an episode needs {frames} frames, but the longest unbroken recording has "
            f"{run.max()}. Lower frames (--frames)"
        )
    playable: Bools = run[frames - 1 :] >= frames
    return playable


def _fingerprints(recorded: Bools, *tables: Floats) -> frozenset[str]:
    digests = set()
    for column, frames in enumerate(recorded.T):
        values = np.round([table[frames, column] for table in tables], 2) + 0.0
        digests.add(hashlib.sha256(values.tobytes()).hexdigest()[:12])
    return frozenset(digests)


class Replay:
    """Plays columns of a (frames, columns) table: together from one start, or each on its own.

    Attributes:
        fingerprints: a digest of each recording's content, whatever its file is called. Two
            scenarios that share one play some of the same data.
    """

    memory_rows = 2  # each viewer's start and column
    fingerprints: frozenset[str]

    def __init__(self, table: np.ndarray, playable: Bools, viewers: int, together: bool) -> None:
        self._table = np.ascontiguousarray(table)
        self._playable = np.ascontiguousarray(playable)
        self._together = together
        self._choices = np.flatnonzero(playable.sum(axis=1) >= viewers if together else playable)

    def arrays(self) -> tuple[np.ndarray, ...]:
        """All that is played from."""
        return self._table, self._playable

    def _play(
        self, rows: Ints, keys: Words, frame: Ints, memory: Floats, out: np.ndarray, purpose: int
    ) -> None:
        fresh = rows[frame[rows] == 0]
        _cast(fresh, keys, memory, purpose, self._playable, self._choices, self._together)
        _copy_frames(rows, frame, memory, self._table, out)


class RecordedHeads(Replay):
    """Distinct viewers who watched the same moment of the video."""

    def __init__(self, heads: HeadTraces, scenario: Scenario) -> None:
        viewers, path = scenario.viewers, scenario.head_traces
        if len(heads.viewers) < viewers:
            raise ValueError(
                f"{path}: the scenario needs {viewers} viewers, but the traces hold "
                f"{len(heads.viewers)}. Lower viewers (--viewers)"
            )
        playable = _playable(heads.recorded, scenario.frames, path)
        if (most := playable.sum(axis=1).max()) < viewers:
            raise ValueError(
                f"{path}: the scenario needs {viewers} viewers for {scenario.frames} frames, but "
                f"at most {most} are recorded together for that long. Lower viewers or frames"
            )
        directions = scenario._geometry.snap(heads.yaw_deg, heads.pitch_deg)
        if (step_deg := 180 / scenario.pitch_directions) > _COARSEST_STEP_DEG:
            logging.getLogger(__name__).warning(
                "head traces snap to this scenario's directions, which are %g degrees apart in "
                "pitch; scenario='cell' or more pitch_directions keeps their detail",
                step_deg,
            )
        self.fingerprints = _fingerprints(heads.recorded, heads.yaw_deg, heads.pitch_deg)
        super().__init__(directions, playable, viewers, together=True)

    def draw(self, rows: Ints, keys: Words, frame: Ints, memory: Floats, out: np.ndarray) -> None:
        self._play(rows, keys, frame, memory, out, draws.VIEW_STARTS)


class RecordedGains(Replay):
    """Measured gains. SNR and RSRP give only relative ones, so their median is set."""

    def __init__(self, traces: ChannelTraces, scenario: Scenario) -> None:
        level_db = traces.level_db
        self.fingerprints = _fingerprints(traces.recorded, level_db)
        median = scenario.channel_median_gain
        if median is None and traces.reading != "gain":
            median = channels.median_gain(scenario.channel)
        if median is not None:
            level_db = level_db - np.median(level_db[traces.recorded]) + 10 * np.log10(median)
        with np.errstate(over="ignore"):
            gains = 10 ** (level_db / 10)
        played = gains[traces.recorded]
        self.gain_range = GainRange(float(played.min()), float(played.max()))
        self._fading = channels.Fading(scenario.frame_s) if scenario.channel_fading else None
        if self._fading is not None:
            self.memory_rows += self._fading.memory_rows
            self.gain_range = self._fading.widened(self.gain_range)
        name = f"{scenario.channel_traces}: gains"
        checks.within(name, self.gain_range, power.MIN_GAIN, power.MAX_GAIN)

        playable = _playable(traces.recorded, scenario.frames, scenario.channel_traces)
        together = traces.format == "table" and playable.sum(axis=1).max() >= scenario.viewers
        gains = np.clip(gains, power.MIN_GAIN, power.MAX_GAIN)
        super().__init__(gains, playable, scenario.viewers, bool(together))

    def draw(self, rows: Ints, keys: Words, frame: Ints, memory: Floats, out: np.ndarray) -> None:
        self._play(rows, keys, frame, memory, out, draws.PLACES)
        if self._fading is not None:
            self._fading.apply(rows, keys, frame, memory, out, self.gain_range)


@kernel
def _cast(
    rows: Ints,
    keys: Words,
    memory: Floats,
    purpose: int,
    playable: Bools,
    choices: Ints,
    together: bool,
) -> None:
    """Give each viewer a start and a column. `choices` are starts, or else cells of `playable`."""
    for row in rows:
        key = random_bits(keys[row], purpose)
        start = choices[int(uniform(key, 0) * len(choices))] if together else 0
        free = np.flatnonzero(playable[start])
        for viewer in range(memory.shape[2]):
            chance = uniform(key, 1 + viewer)
            if together:
                pick = viewer + int(chance * (len(free) - viewer))
                column, free[pick] = free[pick], free[viewer]
            else:
                start, column = divmod(choices[int(chance * len(choices))], playable.shape[1])
            memory[row, 0, viewer], memory[row, 1, viewer] = start, column


@kernel
def _copy_frames(
    rows: Ints, frame: Ints, memory: Floats, table: np.ndarray, out: np.ndarray
) -> None:
    for row in rows:
        for step in range(out.shape[1]):
            for viewer in range(out.shape[2]):
                # An episode's last block may reach past its end, and so past the table's.
                at = min(int(memory[row, 0, viewer]) + frame[row] + step, len(table) - 1)
                out[row, step, viewer] = table[at, int(memory[row, 1, viewer])]
