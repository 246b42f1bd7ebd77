"""What an env asks of a task. A task steps a batch of episodes; a single env is a batch of one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.envs.padding import KNOWN_FEATURES
from tilemcast_env.kernels.arrays import Bools, Floats, Floats32, Ints, Words
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.physics.sizes import FrameTable
from tilemcast_env.render.scene import Scene
from tilemcast_env.scenarios.feed import Episode, Feed
from tilemcast_env.scenarios.given import GivenFrames, given_frames
from tilemcast_env.scenarios.world import World

COMMON_VIEWER_KEYS = ("viewer_energy_j", "viewer_rate_bps")
TIME_AND_POWER_KEYS = ("viewer_time_s", "viewer_power_w")  # the last of every task's
_WHOLE_TYPES = (int, np.int64)


@dataclass(frozen=True)
class State:
    """The true viewports and CSI of the frame that the next action serves: `env.unwrapped.state`.

    A vector env adds a leading axis of envs.

    Attributes:
        yaw_deg: (viewers,), to the right, snapped to the scenario's grid of directions.
        pitch_deg: (viewers,), upwards, likewise.
        gains: (viewers,), linear channel power gains.
        loads: (viewers,), the number of tiles that must be sent for each one's gain, since it is
            the weakest that needs them. With `tile_sizes` it is the sum of their weights, a float.
        frame: its number in the episode, from 0.

    Example:
        >>> env = gym.make("TileMcast/Energy-v0")
        >>> observation, info = env.reset(seed=0)
        >>> print(env.unwrapped.state.loads)
        [120  30   0]
    """

    # For each scenario, its weights by chunk and its envs' chunks. `vars` holds only the arrays.
    __slots__ = ("__dict__", "__weakref__", "_videos")

    yaw_deg: Floats
    pitch_deg: Floats
    gains: Floats
    loads: Ints | Floats
    frame: Ints

    @property
    def tile_weights(self) -> Floats:
        """Each tile's rate over the mean, (rows, columns). A suite pads a smaller grid with 0."""
        parts = [weights.take(chunks, 0) for weights, chunks in self._videos]  # type: ignore[attr-defined]
        shapes = [part.shape[-2:] for part in parts]
        pads = [[(0, 0), *((0, n) for n in np.max(shapes, axis=0) - shape)] for shape in shapes]
        return np.concatenate([*map(np.pad, parts, pads)]) if len(parts) > 1 else parts[0]

    def __setstate__(self, saved: Any) -> None:
        """A frozen class would refuse its slot."""
        for name, value in ({**saved[0], **saved[1]} if type(saved) is tuple else saved).items():
            object.__setattr__(self, name, value)


class Outcome(NamedTuple):
    """Of one step. `info` is (keys, envs). All are zero for an env that is not running."""

    reward: Floats
    ended: Bools
    info: Floats


class Snapshot(NamedTuple):
    """One env just before a step: all that a picture of that step needs."""

    episode: Episode
    frame: int
    table: FrameTable  # of that frame alone
    action: Any  # None before the first step
    progress: Any  # whatever else the task keeps


class Task(ABC):
    """Views and gains come from the feed. A task adds actions, rewards and the episode's end.

    Attributes:
        action_modes: the values of the `action` argument, the default first.
        modes_with_shares: those in which an action holds time shares, and so has a scale.
        scenario_fields: the fields that it reads, of those that not every task reads.
        shaping_fields: those that set the size of an observation or action, beside `viewers`.
        feature_bounds: of each feature of the observation that does not lie between 0 and 1.
            Features that differ only in a number at their end, as in `gain_2`, share an entry.
        viewer_keys: the names of its outcomes by viewer.
        terminates: whether an episode ends with `terminated`, and not with `truncated`.
        action_scale, shares: of an action that divides time, and else None.
        frames_a_step: how many frames one step serves.
        frames_played: how many an episode plays, if not the scenario's `frames`.
        top_rate_bps: the highest rate at which it sends a tile.
        running: (envs,), whether an episode has begun and not ended.
    """

    name: ClassVar[str]
    action_modes: ClassVar[tuple[str, ...]]
    modes_with_shares: ClassVar[tuple[str, ...]] = ()
    scenario_fields: ClassVar[tuple[str, ...]]
    shaping_fields: ClassVar[tuple[str, ...]] = ()
    feature_bounds: ClassVar[Mapping[str, tuple[float, float]]]
    info_types: ClassVar[dict[str, type]]
    viewer_keys: ClassVar[tuple[str, ...]] = (*COMMON_VIEWER_KEYS, *TIME_AND_POWER_KEYS)
    terminates: ClassVar[bool]

    layout: ObservationLayout
    action_space: "spaces.Space[Any]"
    action_scale: float | None = None
    shares: Any = None
    has_default_reward: bool = True
    frames_a_step: int = 1
    frames_played: ClassVar[int] = 0
    top_rate_bps: float

    def __init__(
        self, world: World, envs: int, action: str, block: int, entries_per_env: int = 0
    ) -> None:
        self.action_mode = checks.one_of("action", action, self.action_modes)
        # Observations, spaces, actions and scratch take about this much beside the feed.
        step_bytes = 200 * world.scenario.viewers + 100 * entries_per_env + 200
        self.world = world
        self.feed = Feed(world, envs, block, step_bytes, self.frames_played)
        self.running = np.zeros(envs, bool)

    @classmethod
    def observation_space(cls, layout: ObservationLayout) -> "spaces.Space[Any]":
        """For a plain layout or a padded one."""
        bounds = {name: known.bounds for name, known in KNOWN_FEATURES.items()}
        bounds |= cls.feature_bounds
        each_viewer, frame = (
            np.array([bounds.get(name.rstrip("_0123456789"), (0, 1)) for name in names], np.float32)
            for names in (layout.viewer_features, layout.frame_features)
        )
        low, high = np.concatenate([np.tile(each_viewer, (layout.viewers, 1)), frame]).T
        return spaces.Box(low, high, dtype=np.float32)

    def plain_tasks(self) -> "list[tuple[slice, Task]]":
        """Those that play the present episodes, each with its envs."""
        return [(slice(0, len(self.running)), self)]

    def given_frames(
        self, options: Mapping[str, Any], envs: int | None
    ) -> list[GivenFrames] | None:
        """From the options of `reset`. `envs` is None for a single env."""
        return given_frames(self.world, options, envs, self.top_rate_bps)

    def restart(self, envs: Ints, keys: Words, given: Sequence[GivenFrames] | None) -> None:
        self.feed.restart(envs, keys, given)
        self.running[envs] = True

    @abstractmethod
    def observe(self) -> Floats32:
        """(envs, size). Call it after every restart or step: it also draws the frames needed."""

    @abstractmethod
    def step(self, actions: Any) -> Outcome:
        """Serve checked actions in the envs that are running."""

    @abstractmethod
    def step_by_viewer(self, actions: Any) -> tuple[Outcome, Floats]:
        """`step`, with a fresh (`viewer_keys`, envs, viewers) that may hold anything if idle."""

    @abstractmethod
    def oracle_action(self) -> Any:
        """The oracle's action in each env."""

    @abstractmethod
    def scene(self, env: int, snapshot: Snapshot) -> Scene:
        """Work out what to draw. Only a render pays for this."""

    def tilts_for(self, time_s: ArrayLike) -> Floats:
        """(envs, entries): the part of an action that gives these times. It may leave the Box."""
        if self.shares is None:
            raise ValueError("this action divides no time: make the env with action='joint'")
        tilts: Floats = self.shares.tilts_for(time_s)
        return tilts

    def progress(self, env: int) -> Any:
        """What `scene` needs to know of an env beside its frame and action."""
        return None

    def start_info(self) -> Floats:
        """(keys, envs), for episodes that have served no frame yet."""
        return np.zeros((len(self.info_types), self.feed.envs))

    def extra_info(self) -> dict[str, np.ndarray]:
        """Entries of `info` that are arrays and describe the next step, with an axis of envs."""
        return {}

    def checked(self, actions: Any, batch: tuple[int, ...]) -> Any:
        """`actions` of shape `batch` + the space's, as a fresh array with one leading axis."""
        if (
            type(actions) in _WHOLE_TYPES
            and not batch
            and type(self.action_space) is spaces.Discrete
        ):
            level = int(actions)  # the usual case of a single env, which needs none of the below
            if 0 <= level < len(self.world.scenario.ladder_bps):
                return np.array([level], np.int64)
        array, space_shape = checks.real_array("action", actions), self.action_space.shape or ()
        if array.shape != batch + space_shape:
            raise ValueError(f"the action must have shape {batch + space_shape}, not {array.shape}")
        table = np.array(array, order="C", ndmin=len(space_shape) + 1)
        if isinstance(self.action_space, spaces.Box):
            if math.isnan(np.maximum.reduce(table, axis=None)):
                raise ValueError("the action holds NaN")
            return table
        levels, count = table.ravel(), len(self.world.scenario.ladder_bps)
        if (bad := _first_bad_level(levels, count)) >= 0:
            raise ValueError(
                f"the action must be a whole level from 0 to {count - 1}, not {levels[bad]:g}"
            )
        return table.astype(np.int64)

    def state(self, which: int | slice) -> State:
        """The present frame of one env, or of all."""
        state, feeds = self._state(which), [task.feed for _, task in self.plain_tasks()]
        videos = [(feed.world.tile_weights, feed.chunks[feed.state_index[which]]) for feed in feeds]
        object.__setattr__(state, "_videos", videos)
        return state

    def _state(self, which: int | slice) -> State:
        feed = self.feed
        states = feed.state_index[which]
        return State(
            *self.world.geometry.angles_deg(feed.directions[states]),
            feed.gains[states].copy(),
            feed.loads[states].astype(float if self.world.videos else np.int64),
            np.minimum(feed.frame[which], self.world.scenario.frames - 1),
        )

    def snapshot(self, env: int, action: Any) -> Snapshot:
        feed, table = self.feed, self.feed.table.take(self.feed.state_index[env : env + 1])
        return Snapshot(feed.episode(env), int(feed.frame[env]), table, action, self.progress(env))


@kernel
def _first_bad_level(levels: Floats, count: int) -> int:
    for index, level in enumerate(levels):
        if not (0 <= level < count and level == np.floor(level)):
            return index
    return -1
