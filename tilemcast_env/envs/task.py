"""What the three tasks share. A task steps a batch of episodes; a single env is a batch of one."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from tilemcast_env import checks
from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.envs.shares import Shares
from tilemcast_env.kernels.arrays import Bools, Floats, Floats32, Ints, Ints32, Words
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.scenarios.feed import Feed
from tilemcast_env.scenarios.world import World

# Viewer-frames drawn at once over all envs: enough to share among threads, few enough to cache.
_BLOCK_WORK = 80_000
_LEAST_BLOCK, _MOST_BLOCK = 4, 256


@dataclass(frozen=True)
class State:
    """The frame that the next action serves. A vector env adds a leading axis of envs.

    Attributes:
        yaw_deg: (viewers,), snapped to the scenario's grid of directions.
        pitch_deg: (viewers,), likewise.
        gains: (viewers,), linear power gains.
        loads: (viewers,), the number of tiles of which each is the weakest viewer.
        frame: its number in the episode, from 0.
    """

    yaw_deg: Floats
    pitch_deg: Floats
    gains: Floats
    loads: Ints
    frame: Ints


Outcome = tuple[Floats, Bools, Floats]
"""The rewards, which episodes ended, and the (keys, envs) infos. Zeros if not running."""


class Moment(NamedTuple):
    """One env just before a step: all that a picture of that step needs."""

    key: int
    frame: int
    directions: Ints32
    gains: Floats
    action: Any  # None before the first step
    level: int = -1
    spent_j: float = 0.0


class Task(ABC):
    """Views and gains come from the feed. A task adds actions, rewards and the episode's end."""

    name: ClassVar[str]
    info_types: ClassVar[dict[str, type]]
    terminates: ClassVar[bool]
    action: str
    layout: ObservationLayout
    action_space: "spaces.Box | spaces.Discrete[np.int64]"
    shares: Shares | None

    def __init__(self, world: World, envs: int, block: int | None, entries_per_env: int) -> None:
        if block is None:
            frames = world.scenario.frames
            most = _BLOCK_WORK // (envs * world.scenario.viewers)
            block = math.ceil(
                frames / math.ceil(frames / min(max(most, _LEAST_BLOCK), _MOST_BLOCK))
            )
        # Observations, spaces, actions and scratch take about this much beside the feed.
        step_bytes = 200 * world.scenario.viewers + 100 * entries_per_env + 200
        self.world = world
        self.feed = Feed(world, envs, block, step_bytes)
        self.running = np.zeros(envs, bool)

    def restart(self, rows: Ints, keys: Words) -> None:
        self.feed.restart(rows, keys)
        self.running[rows] = True

    @abstractmethod
    def observe(self) -> Floats32:
        """(envs, size). Call it after every restart or step: it also draws the frames needed."""

    @abstractmethod
    def step(self, actions: Any) -> Outcome:
        """Serve checked actions in the envs that are running."""

    @abstractmethod
    def oracle_action(self) -> Any:
        """The best action of each env."""

    def start_info(self) -> Floats:
        """(keys, envs), for episodes that have served no frame yet."""
        return np.zeros((len(self.info_types), self.feed.envs))

    def checked(self, actions: Any, batch: tuple[int, ...]) -> Any:
        """`actions` of shape `batch` + the space's, as a fresh array with one leading axis."""
        array, space_shape = checks.real_array("action", actions), self.action_space.shape or ()
        if array.shape != batch + space_shape:
            raise ValueError(f"the action must have shape {batch + space_shape}, not {array.shape}")
        if space_shape:
            table = np.array(array, order="C", ndmin=2)
            if _has_nan(table):
                raise ValueError("the action holds NaN")
            return table
        levels, count = array.flatten(), len(self.world.scenario.ladder_bps)
        if (bad := _first_bad_level(levels, count)) >= 0:
            raise ValueError(
                f"the action must be a whole level from 0 to {count - 1}, not {levels[bad]:g}"
            )
        return levels.astype(np.int64)

    def state(self, which: int | slice) -> State:
        feed = self.feed
        states = feed.state[which]
        return State(
            *self.world.geometry.angles_deg(feed.directions[states]),
            feed.gains[states].copy(),
            feed.loads[states].astype(np.int64),
            np.minimum(feed.frame[which], self.world.scenario.frames - 1),
        )

    def moment(self, row: int, action: Any) -> Moment:
        feed = self.feed
        directions, gains = feed.directions[feed.state[row]], feed.gains[feed.state[row]]
        return Moment(
            int(feed.keys[row]), int(feed.frame[row]), directions.copy(), gains.copy(), action
        )


@kernel
def _has_nan(table: Floats) -> bool:
    found = False
    for value in table.ravel():
        found |= value != value
    return found


@kernel
def _first_bad_level(levels: Floats, count: int) -> int:
    for index, level in enumerate(levels):
        if not (0 <= level < count and level == np.floor(level)):
            return index
    return -1


@inlined
def next_frame(row: int, frame: Ints, state: Ints, stale: Bools, block: int, frames: int) -> bool:
    """Move a feed's env on by one frame. Returns whether that ended its episode."""
    frame[row] += 1
    if frame[row] == frames:
        return True
    state[row] += 1
    if state[row] == (row + 1) * block:
        state[row], stale[row] = row * block, True
    return False
