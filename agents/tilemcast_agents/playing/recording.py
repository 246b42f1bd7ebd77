"""The log of rewards and infos that the unwrapped envs report. Scores come from it alone."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self, TypeAlias

import numpy as np

from tilemcast_agents.playing.driver import Driver
from tilemcast_env.toolkit import TASKS, Bools, Floats, Ints, Outcome, Words, first_keys

Rollouts: TypeAlias = dict[str, Floats]
"""`played`, `reward` and each info, as (episodes, steps). All are 0 after an episode's end.

Each of `READS` is (episodes, 1), and 1 where the policy or a wrapper took that from the env. Within
`recording_viewers`, each outcome by viewer is (episodes, steps, viewers). `OVERSHOOT` is
(episodes, 6): the number of entries of actions in a Box, and of those beyond `OVERSHOOT_SIZES`.
"""

READS, OVERSHOOT = ("state", "oracle", "copy", "clipped_times"), "overshoot"
OVERSHOOT_SIZES = (1, 1.25, 1.5, 2, 3)
_wants_viewers: ContextVar[bool] = ContextVar("wants_viewers", default=False)

_ENDED_EARLY = (
    "the env ended or was reset before its episode was over, so there is no score. "
    "Set the length of an episode with frames=, not with a wrapper such as TimeLimit"
)
_OTHER_SEEDS = (
    "a wrapper changes the seed or the options of reset(), so the policy would not meet the "
    "episodes that the references meet"
)


class OtherEpisodesError(ValueError):
    """A wrapper cuts episodes short or changes their seeds, so they cannot be scored."""


@contextmanager
def recording_viewers(is_wanted: bool) -> Iterator[None]:
    """A context in which each viewer's outcomes are logged, whatever the env's `info` holds."""
    token = _wants_viewers.set(is_wanted)
    try:
        yield
    finally:
        _wants_viewers.reset(token)


def joined(parts: Sequence[Rollouts]) -> Rollouts:
    episodes = np.cumsum([0, *(len(part["played"]) for part in parts)])
    rollouts = {
        key: np.zeros((episodes[-1], max(part[key].shape[1] for part in parts), *values.shape[2:]))
        for key, values in parts[0].items()
    }
    for first, part in zip(episodes, parts, strict=False):
        for key, values in part.items():
            rollouts[key][first : first + len(values), : values.shape[1]] = values
    return rollouts


class _Recorder:
    """The listener of one unwrapped env, whose sub-envs are a slice of the log's."""

    def __init__(self, whole: "EpisodeLog", part: slice) -> None:
        self._whole, self._keys, self._playing = whole, whole.keys[part], whole.playing[part]
        self.steps: list[Floats] = []
        self.overshoot = np.zeros((len(self._keys), 1 + len(OVERSHOOT_SIZES)))
        self.wants_viewers = _wants_viewers.get()
        self.by_viewer: dict[str, list[Floats]] = {}

    def on_restart(self, envs: Ints, keys: Words, has_given_frames: bool) -> None:
        if self._whole.is_resetting:
            self._keys[envs], self._playing[envs] = keys, True
            self._whole.has_given_frames = has_given_frames
            self.steps.clear()
            self.overshoot[envs] = 0
            self.by_viewer.clear()
        elif self._playing[envs].any():
            raise OtherEpisodesError(_ENDED_EARLY)

    def on_actions(self, actions: Any) -> None:
        if actions.dtype.kind == "f":
            self.overshoot[:, 0] += self._playing * actions.shape[1]
            if (sizes := np.abs(actions)).max() > 1:
                beyond = (sizes[..., None] > OVERSHOOT_SIZES).sum(axis=1)
                self.overshoot[:, 1:] += self._playing[:, None] * beyond

    def on_step(self, outcome: Outcome) -> None:
        rows = [self._playing[None], outcome.reward[None], outcome.info]
        table = np.concatenate(rows, dtype=np.float64)
        table[:, ~self._playing] = 0
        self.steps.append(table)
        self._playing &= ~outcome.ended

    def on_viewers(self, outcomes: Mapping[str, Floats]) -> None:
        for key, values in outcomes.items():
            self.by_viewer.setdefault(key, []).append(self.steps[-1][0, :, None] * values)

    def on_read(self, what: str) -> None:
        self._whole.reads.add(what)


class EpisodeLog:
    """Steps an env, and logs one episode for each seed, each in a sub-env of its own."""

    def __init__(self, driver: Driver, seeds: range) -> None:
        self._driver, self._seeds = driver, seeds
        self.keys: Words = np.zeros(driver.size, np.uint64)
        self.playing: Bools = np.zeros(driver.size, bool)
        self.is_resetting = self.has_given_frames = False
        self.reads: set[str] = set()
        each = driver.size // len(driver.cores)
        self._recorders = [
            _Recorder(self, slice(first, first + each)) for first in range(0, driver.size, each)
        ]

    def __enter__(self) -> Self:
        for core, recorder in zip(self._driver.cores, self._recorders, strict=True):
            core.listener = recorder
        return self

    def __exit__(self, *_: object) -> None:
        for core in self._driver.cores:
            core.listener = None

    def step(self, action: Any) -> tuple[Any, Floats]:
        """The observation and the rewards, as the outermost wrapper gives them."""
        observation, rewards, done = self._driver.step(action)
        if (done & self.playing).any():
            raise OtherEpisodesError(_ENDED_EARLY)
        return observation, rewards

    def reset(self) -> Any:
        self.is_resetting = True
        observation = self._driver.reset(self._seeds[0])
        self.is_resetting = False
        if self._driver.env is not self._driver.cores[0]:
            expected = first_keys(np.array(self._seeds, np.uint64))
            if self.has_given_frames or (self.keys[: len(expected)] != expected).any():
                raise OtherEpisodesError(_OTHER_SEEDS)
        return observation

    def is_playing(self) -> bool:
        return bool(self.playing[: len(self._seeds)].any())

    def rollouts(self) -> Rollouts:
        core, parts = self._driver.cores[0], []
        keys = ("played", "reward", *TASKS[core.task_name].rules.info_types)
        for recorder in self._recorders:
            # A suite's env has one more info, its scenario, and may have absent viewers.
            parts.append(part := dict(zip(keys, np.stack(recorder.steps, axis=-1), strict=False)))
            for key, steps in recorder.by_viewer.items():
                part[key] = np.stack(steps, axis=1)[..., : core.world.scenario.viewers]
            part[OVERSHOOT] = recorder.overshoot
        every_env = joined(parts)
        every_env |= {key: np.full((len(self.keys), 1), float(key in self.reads)) for key in READS}
        return {key: values[: len(self._seeds)] for key, values in every_env.items()}
