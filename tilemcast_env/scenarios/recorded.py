"""Episodes cut from recordings. Only stretches that were really recorded are ever played."""

import copy
import logging
from collections.abc import Sequence
from itertools import compress
from typing import Self

import numpy as np

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Bools, Floats, Ints, Words
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.physics import power
from tilemcast_env.scenarios import draws
from tilemcast_env.scenarios.channels import CellChannel, Fading, median_gain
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


def _playable_together(recorded: Bools, scenario: Scenario, place: object) -> Bools:
    """As `_playable`, for one video, which must have enough viewers at some moment."""
    viewers = scenario.viewers
    if recorded.shape[1] < viewers:
        raise ValueError(
            f"{place}: the scenario needs {viewers} viewers, but the traces hold "
            f"{recorded.shape[1]}. Lower viewers (--viewers)"
        )
    playable = _playable(recorded, scenario.frames, place)
    if (most := playable.sum(axis=1).max()) < viewers:
        raise ValueError(
            f"{place}: the scenario needs {viewers} viewers for {scenario.frames} frames, but "
            f"at most {most} are recorded together for that long. Lower viewers or frames"
        )
    return playable


def _fingerprints_played(
    fingerprints: Sequence[str], playable: Bools, least_together: int
) -> frozenset[str]:
    """Of the columns that some episode can draw."""
    is_played = playable[playable.sum(axis=1) >= least_together].any(axis=0)
    return frozenset(compress(fingerprints, is_played))


def _one_below_another(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Tables of any width as one, with zeros (or False) where one is narrower."""
    width = max(table.shape[1] for table in tables)
    return np.vstack([np.pad(table, [(0, 0), (0, width - table.shape[1])]) for table in tables])


class Replay:
    """Plays columns of a (frames, columns) table: together from one start, or each on its own.

    Attributes:
        fingerprints: a digest of the samples of each recording that can be played, whatever its
            file is called. Two scenarios that share one play some of the same data.
    """

    memory_rows = 2  # each viewer's start and column
    purpose: int  # of its random numbers
    fingerprints: frozenset[str]

    def __init__(self, table: np.ndarray, playable: Bools, viewers: int, together: bool) -> None:
        self.table = np.ascontiguousarray(table)
        self.playable = np.ascontiguousarray(playable)
        self._together = together
        self._choices = np.flatnonzero(playable.sum(axis=1) >= viewers if together else playable)

    def draw(self, rows: Ints, keys: Words, frame: Ints, memory: Floats, out: np.ndarray) -> None:
        fresh = rows[frame[rows] == 0]
        _assign_recordings(
            fresh, keys, memory, self.purpose, self.playable, self._choices, self._together
        )
        _copy_frames(rows, frame, memory, self.table, out)


class RecordedHeads(Replay):
    """Distinct viewers who watched the same moment of one video."""

    purpose = draws.VIEW_STARTS

    def __init__(self, heads: HeadTraces, scenario: Scenario) -> None:
        directions = scenario._geometry.snap(heads.yaw_deg, heads.pitch_deg)
        self.videos = videos = list(dict.fromkeys(heads.videos))
        tables, playables = [], []
        self.fingerprints = frozenset()
        for video in videos:
            is_in_video = np.array([other == video for other in heads.videos])
            recorded = heads.recorded[:, is_in_video]
            frames = int(np.flatnonzero(recorded.any(axis=1))[-1]) + 1
            place = scenario.head_traces
            if len(videos) > 1:
                place = f"{place}, video {video}"
            table = directions[:frames, is_in_video]
            playable = _playable_together(recorded[:frames], scenario, place)
            own = list(compress(heads.fingerprints, is_in_video))
            self.fingerprints |= _fingerprints_played(own, playable, scenario.viewers)
            if video != videos[-1]:
                # The next video follows below. An episode's last observation looks one frame
                # ahead, and no episode starts where it would run into the next video.
                table = np.pad(table, [(0, 1), (0, 0)], mode="edge")
                playable = np.pad(playable, [(0, len(table) - len(playable)), (0, 0)])
            tables.append(table)
            playables.append(playable)
        if (step_deg := 180 / scenario.pitch_directions) > _COARSEST_STEP_DEG:
            logging.getLogger(__name__).warning(
                "head traces snap to this scenario's directions, which are %g degrees apart in "
                "pitch; scenario='cell' or more pitch_directions keeps their detail",
                step_deg,
            )
        table, playable = _one_below_another(tables), _one_below_another(playables)
        super().__init__(table, playable, scenario.viewers, together=True)
        self._edges = np.cumsum([0, *map(len, tables)])

    def starts_in(self, video: int) -> tuple[Ints, Ints]:
        """The rows at which an episode of that video can start, and the frame that each is."""
        first, end = self._edges[video : video + 2]
        rows = self._choices[(first <= self._choices) & (self._choices < end)]
        return rows, rows - first

    def starting_at(self, rows: Ints) -> Self:
        """The same recordings, with only these starts, which rise."""
        narrowed = copy.copy(self)
        narrowed._choices = rows
        return narrowed

    def drawn_starts(self, memory: Floats) -> Ints:
        """Which of its starts each episode has drawn."""
        return self._choices.searchsorted(memory[:, 0, 0].astype(np.int64))


class RecordedGains(Replay):
    """Measured gains. SNR and RSRP give only relative ones, so their median is set."""

    purpose = draws.PLACES

    def __init__(self, traces: ChannelTraces, scenario: Scenario) -> None:
        level_db = traces.level_db
        median = scenario.channel_median_gain
        if median is None and traces.reading != "gain":
            median = median_gain(scenario.channel)
        if median is not None:
            level_db = level_db - np.median(level_db[traces.recorded]) + 10 * np.log10(median)
        with np.errstate(over="ignore"):
            gains = 10 ** (level_db / 10)
        played = gains[traces.recorded]
        self.gain_range = GainRange(float(played.min()), float(played.max()))
        self._fading = Fading(CellChannel(), scenario.frame_s) if scenario.channel_fading else None
        if self._fading is not None:
            self.memory_rows += self._fading.memory_rows
            self.gain_range = self._fading.widened(self.gain_range)
        name = f"{scenario.channel_traces}: gains"
        checks.within(name, self.gain_range, power.MIN_GAIN, power.MAX_GAIN)

        playable = _playable(traces.recorded, scenario.frames, scenario.channel_traces)
        together = traces.format != "ucc5g" and playable.sum(axis=1).max() >= scenario.viewers
        least_together = scenario.viewers if together else 1
        self.fingerprints = _fingerprints_played(traces.fingerprints, playable, least_together)
        gains = np.clip(gains, power.MIN_GAIN, power.MAX_GAIN)
        super().__init__(gains, playable, scenario.viewers, bool(together))

    def draw(self, rows: Ints, keys: Words, frame: Ints, memory: Floats, out: np.ndarray) -> None:
        super().draw(rows, keys, frame, memory, out)
        if self._fading is not None:
            self._fading.apply(rows, keys, frame, memory, out, self.gain_range)


@kernel
def _assign_recordings(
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
