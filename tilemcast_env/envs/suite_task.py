"""A task over a suite. It picks, pads and joins plain tasks, and has no rules of its own."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.envs.padding import Padding
from tilemcast_env.envs.task import Outcome, Snapshot, State, Task
from tilemcast_env.envs.watching import Listener, watched_step
from tilemcast_env.kernels.arrays import Floats, Floats32, Ints, Words
from tilemcast_env.render.scene import Scene
from tilemcast_env.scenarios.given import OPTION_KEYS, GivenFrames
from tilemcast_env.scenarios.settings import MOST_VIEWERS, Scenario
from tilemcast_env.scenarios.world import World
from tilemcast_env.suites.drawing import naming

_BYTES_A_PART = 5e5
_Record = TypeVar("_Record")


class _PlainEnv(Protocol):
    listener: Listener | None

    def _note_restart(self, envs: Ints, keys: Words, has_given_frames: bool) -> None: ...


@dataclass
class Part:
    """The neighbouring sub-envs that play one scenario. `env` is the plain env around `task`."""

    index: int
    name: str
    rows: slice
    task: Any
    padding: Padding
    env: _PlainEnv = field(init=False)
    observations: Floats32 | None = None  # kept until its next step or restart


class _Batch:
    """Parts that play side by side, with tables that let one NumPy call serve them all."""

    def __init__(self, parts: list[Part]) -> None:
        self.parts = parts
        paddings, counts = [p.padding for p in parts], [len(p.task.running) for p in parts]
        self.edges = np.array([0, *accumulate(counts)])
        self.part_of = np.repeat(np.arange(len(parts)), counts)
        self.blank = np.repeat([padding.blank for padding in paddings], counts, axis=0)
        firsts = np.arange(len(self.blank))[:, None] * self.blank.shape[1]
        self.places = np.concatenate([firsts[p.rows] + p.padding.places for p in parts], axis=None)
        self.start_info = np.vstack(
            [
                np.hstack([part.task.start_info() for part in parts]),
                np.repeat([part.index for part in parts], counts),
            ]
        )
        self.is_absent = None
        if (size := paddings[0].padded_action_size) is not None:
            sizes = np.repeat([padding.action_size or 0 for padding in paddings], counts)
            self.is_absent = np.arange(size) >= sizes[:, None]


class SuiteTask(Task):
    """A single env has a part for each scenario, and plays one at a time. A vector env plays all.

    Attributes:
        rules: the plain task.
        action_entries: for each action mode that can be padded, how many entries serve all viewers
            and how many each; None where the action is one level.
        known_features: those of `KNOWN_FEATURES` that the plain observation lacks.
    """

    rules: ClassVar[type[Task]]
    action_entries: ClassVar[Mapping[str, tuple[int, int] | None]]
    known_features: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        rules = cls.rules
        cls.name, cls.terminates = rules.name, rules.terminates
        cls.feature_bounds, cls.viewer_keys = rules.feature_bounds, rules.viewer_keys
        cls.info_types = rules.info_types | {"scenario": int}

    @classmethod
    def padding(
        cls, action: str, layout: ObservationLayout, scenario: Scenario, max_viewers: int
    ) -> Padding:
        """From the layout of that scenario's plain env."""
        return Padding(layout, scenario, max_viewers, cls._entries(action), cls.known_features)

    @classmethod
    def _entries(cls, action: str) -> tuple[int, int] | None:
        if checks.one_of("action", action, cls.rules.action_modes) not in cls.action_entries:
            raise ValueError(
                f"action={action!r} has no entry for each viewer, so a suite cannot pad it. "
                f"Use action={cls.rules.action_modes[0]!r}"
            )
        return cls.action_entries[action]

    def __init__(
        self,
        worlds: Mapping[str, World],
        envs: int | None,
        max_viewers: int | None,
        block: int,
        options: dict[str, Any],
    ) -> None:
        """`envs` is None for a single env. `options` are the plain task's, such as `action`."""
        self.worlds, self.action_mode = dict(worlds), options["action"]
        self._entries(self.action_mode)
        if max_viewers is None:
            max_viewers = max(world.scenario.viewers for world in worlds.values())
        max_viewers = checks.whole_number("max_viewers", max_viewers, 1, MOST_VIEWERS)
        paddings = self._try_each(envs or 1, max_viewers, options)
        if self.action_scale is not None:
            options = options | {"action_scale": self.action_scale}
        self.parts = []
        for index, (name, rows) in enumerate(zip(worlds, self._rows(envs, block), strict=True)):
            if rows.stop > rows.start:
                task = self.rules(worlds[name], rows.stop - rows.start, **options)
                self.parts.append(Part(index, name, rows, task, paddings[index]))
        sides = [self.parts] if envs else [[part] for part in self.parts]
        self._batches = [_Batch(parts) for parts in sides]
        self._batch = self._next_batch = self._batches[0]
        self._turn = self._next_turn = 0
        self.running = np.zeros(envs or 1, bool)
        self.world, first = self.parts[0].task.world, self.parts[0].task
        self.has_default_reward, self.frames_a_step = first.has_default_reward, first.frames_a_step

    def _try_each(self, envs: int, max_viewers: int, options: dict[str, Any]) -> list[Padding]:
        """Find the spaces and the action scale, and refuse a scenario that does not fit."""
        paddings: list[Padding] = []
        for name, world in self.worlds.items():
            with naming(f"scenario {name!r}"):
                task = self.rules(world, 1, **options)
                padding = self.padding(self.action_mode, task.layout, world.scenario, max_viewers)
            spaces = padding.layout, padding.action_space(task.action_space)
            if not paddings:
                self.layout, self.action_space = spaces
                self._must_fit_in_memory(envs)
            elif spaces != (self.layout, self.action_space):
                raise ValueError(self._misfit(next(iter(self.worlds)), name))
            if task.action_scale is not None:
                self.action_scale = max(task.action_scale, self.action_scale or 0)
            paddings.append(padding)
        return paddings

    def _must_fit_in_memory(self, envs: int) -> None:
        """Each plain task checks only its own share."""
        size, count = self.layout.size, len(self.worlds)
        checks.must_fit_in_memory(
            f"{envs:,} envs of {self.layout.viewers:,} viewers in {count:,} scenarios",
            envs * 80 * size + count * (8 * size + _BYTES_A_PART),
        )

    def _misfit(self, *names: str) -> str:
        differences = []
        for name in self.rules.shaping_fields:
            values = [getattr(self.worlds[each].scenario, name) for each in names]
            sizes = [f"{len(v)} levels" if isinstance(v, tuple) else str(v) for v in values]
            if sizes[0] != sizes[1]:
                differences.append(f"{name} ({sizes[0]} and {sizes[1]})")
        return (
            f"the scenarios {names[0]!r} and {names[1]!r} cannot share a suite: they differ in "
            f"{' and '.join(differences)}, which shapes this task's observations or actions"
        )

    def _rows(self, envs: int | None, block: int) -> list[slice]:
        """Each scenario's sub-envs."""
        count = len(self.worlds)
        if envs is None:
            return [slice(0, 1)] * count
        if envs % checks.whole_number("suite_block", block, 1):
            raise ValueError(f"num_envs ({envs}) must be a multiple of suite_block ({block})")
        each, spare = divmod(envs // block, count)
        if spare and each < 2:
            outcome = "are played twice as often as the others" if each else "alone are played"
            warnings.warn(
                f"{envs} sub-envs are too few for {count} scenarios: the first {spare} {outcome}. "
                f"Use a multiple of {count * block}",
                stacklevel=6,
            )
        edges = [0, *accumulate(block * (each + (index < spare)) for index in range(count))]
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @property
    def playing(self) -> list[Part]:
        return self._batch.parts

    def plain_tasks(self) -> list[tuple[slice, Task]]:
        return [(part.rows, part.task) for part in self.playing]

    def choose(self, seed_word: int | None, asked: object) -> None:
        """Pick a single env's next scenario: the one asked for, or else the next in turn.

        Seeds come in runs as long as the suite, each of which meets every scenario once. Where a
        run begins is random, so that seeds with a common stride meet them all too.
        """
        count, turn = len(self.parts), self._turn + 1
        if seed_word is not None:
            start = np.random.SeedSequence(seed_word // count).generate_state(1)
            turn = seed_word + int(start[0])
        index = turn % count
        if isinstance(asked, str):
            index = list(self.worlds).index(checks.one_of("scenario", asked, self.worlds))
        elif asked is not None:
            index = checks.whole_number("scenario, if not a name,", asked, 0, count - 1)
        self._next_batch, self._next_turn = self._batches[index], turn

    def given_frames(
        self, options: Mapping[str, Any], envs: int | None
    ) -> list[GivenFrames] | None:
        """Tables may be as wide as the scenario's viewers, or as `max_viewers`."""
        if envs is not None and options.get("scenario") is not None:
            raise ValueError(
                "each sub-env keeps its scenario, so only a single env takes that option. "
                "To play one scenario here, make a suite of it alone"
            )
        keys = [key for key in OPTION_KEYS if options.get(key) is not None]
        tables = {key: checks.real_array(key, options[key]) for key in keys}
        given: list[GivenFrames] = []
        for part in self._next_batch.parts if tables else ():
            own = dict(tables)
            for key, table in tables.items():
                if table.ndim == 3 and envs is not None:
                    if len(table) != envs:
                        raise ValueError(f"{key} has a leading axis of {len(table)}, not {envs}")
                    own[key] = table[part.rows]
                if table.shape[-1:] == (self.layout.viewers,):
                    own[key] = own[key][..., : part.padding.viewers]
            with naming(f"scenario {part.name!r}"):
                given += part.task.given_frames(own, envs and len(part.task.running))
        return given or None

    def restart(self, envs: Ints, keys: Words, given: Sequence[GivenFrames] | None) -> None:
        if len(self._batches) > 1:
            self._batch, self._turn = self._next_batch, self._next_turn
            self.world = self.playing[0].task.world
        cuts = envs.searchsorted(self._batch.edges).tolist()
        for part, (start, stop) in zip(self.playing, pairwise(cuts), strict=True):
            if start < stop:
                own = envs[start:stop] - part.rows.start, keys[start:stop]
                part.task.restart(*own, given and given[part.rows])
                part.observations = part.task.observe()
                part.env._note_restart(*own, given is not None)
        self.running[envs] = True

    def observe(self) -> Floats32:
        plain = []
        for part in self.playing:
            if part.observations is None:
                part.observations = part.task.observe()
            plain.append(part.observations)
        padded = self._batch.blank.copy()
        padded.ravel()[self._batch.places] = np.concatenate(plain, axis=None)
        return padded

    def checked(self, actions: Any, batch: tuple[int, ...]) -> Any:
        if (is_absent := self._batch.is_absent) is not None:
            actions = checks.real_array("action", actions)
            if actions.shape == (*batch, is_absent.shape[1]):
                actions = np.where(is_absent.reshape(actions.shape), 0.0, actions)
        return super().checked(actions, batch)

    def step(self, actions: Any) -> Outcome:
        return self._step(actions, None)

    def step_by_viewer(self, actions: Any) -> tuple[Outcome, Floats]:
        viewers = np.zeros((len(self.viewer_keys), len(self.running), self.layout.viewers))
        return self._step(actions, viewers), viewers

    def _step(self, actions: Any, viewers: Floats | None) -> Outcome:
        outcomes = []
        for part in self.playing:
            size = part.padding.action_size
            own = actions[part.rows] if size is None else actions[part.rows, :size].copy()
            outcome, present = watched_step(part.task, own, part.env.listener, viewers is not None)
            outcomes.append(outcome)
            part.observations = None
            if viewers is not None:
                viewers[:, part.rows, : part.padding.viewers] = present
        rewards, ends, infos = zip(*outcomes, strict=True)
        ended, info = np.concatenate(ends), self.start_info()
        np.concatenate(infos, axis=1, out=info[:-1])
        self.running &= ~ended
        return Outcome(np.concatenate(rewards), ended, info)

    def start_info(self) -> Floats:
        return self._batch.start_info.copy()

    def extra_info(self) -> dict[str, np.ndarray]:
        """Every array but the mask has an entry for each viewer."""
        infos = [(part.padding, part.task.extra_info()) for part in self.playing]
        pads = {"action_mask": Padding.masks}
        return {
            key: np.concatenate([pads.get(key, Padding.by_viewer)(p, i[key]) for p, i in infos])
            for key in infos[0][1]
        }

    def _joined(self, of_part: Callable[[Part], np.ndarray]) -> Any:
        return np.concatenate([of_part(part) for part in self.playing])

    def _joined_record(self, of_task: Callable[[Any], _Record], which: int | slice) -> _Record:
        """For a dataclass of arrays. Those with an axis beside the envs' end in one of viewers."""
        records = [(part.padding, of_task(part.task)) for part in self.playing]
        first, joined = records[0][1], {}
        for name, array in vars(first).items():
            parts = [
                padding.by_viewer(vars(record)[name]) if array.ndim > 1 else vars(record)[name]
                for padding, record in records
            ]
            joined[name] = np.concatenate(parts)[which]
        return type(first)(**joined)

    def _split(self, name: str, values: ArrayLike | None) -> list[Floats | None]:
        """An argument with a value for each viewer, cut into the parts' own."""
        if values is None:
            return [None] * len(self.playing)
        array, shape = checks.real_array(name, values), (len(self.running), self.layout.viewers)
        try:
            padded = np.broadcast_to(array, shape)
        except ValueError:
            if len(self.playing) == 1:  # it may be as wide as this scenario's own viewers
                return [array]
            raise ValueError(
                f"{name} needs a value for each of {shape[1]} viewers, but has shape {array.shape}"
            ) from None
        return [padded[part.rows, : part.padding.viewers] for part in self.playing]

    def _state(self, which: int | slice) -> State:
        state: State = self._joined_record(lambda task: task._state(slice(None)), which)
        return state

    def oracle_action(self) -> Any:
        return self._joined(lambda part: part.padding.actions(part.task.oracle_action()))

    def tilts_for(self, time_s: ArrayLike) -> Floats:
        by_part = zip(self.playing, self._split("time_s", time_s), strict=True)
        return np.concatenate([p.padding.by_viewer(p.task.tilts_for(own)) for p, own in by_part])

    def oracle_return(self) -> Any:
        return self._joined(lambda part: part.task.oracle_return())

    def snapshot(self, env: int, action: Any) -> Snapshot:
        part = self.playing[self._batch.part_of[env]]
        own = None if action is None else part.padding.plain_actions(action)
        snapshot: Snapshot = part.task.snapshot(env - part.rows.start, own)
        return snapshot

    def scene(self, env: int, snapshot: Snapshot) -> Scene:
        part = self.playing[self._batch.part_of[env]]
        scene: Scene = part.task.scene(env - part.rows.start, snapshot)
        return scene
