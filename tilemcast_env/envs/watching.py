"""How an evaluation sees what an env really does, beneath any wrappers."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

from tilemcast_env.envs.task import Outcome, Task
from tilemcast_env.kernels.arrays import Floats, Ints, Words


class Listener(Protocol):
    """Set one as an env's `listener`.

    If it has `on_actions`, that gets each step's actions first, as they are before any clipping.
    """

    wants_viewers: bool

    def on_restart(self, envs: Ints, keys: Words, has_given_frames: bool) -> None:
        """These sub-envs have begun the episodes with these keys."""

    def on_step(self, outcome: Outcome) -> None:
        """The arrays change after the call, so copy what you keep."""

    def on_viewers(self, outcomes: Mapping[str, Floats]) -> None:
        """Follows `on_step` if `wants_viewers`. Each is (envs, viewers); copy what you keep."""

    def on_read(self, what: str) -> None:
        """Someone has taken the `state`, the `oracle`, a `copy`, or `clipped_times` as actions."""


def watched_step(
    task: Task, actions: Any, listener: Listener | None, by_viewer: bool
) -> tuple[Outcome, Floats | None]:
    """Step, and tell the listener. If `by_viewer`, also return the outcomes by viewer."""
    if on_actions := getattr(listener, "on_actions", None):
        on_actions(actions)
    if not (by_viewer or (listener is not None and listener.wants_viewers)):
        outcome = task.step(actions)
        if listener is not None:
            listener.on_step(outcome)
        return outcome, None
    is_idle = ~task.running
    outcome, viewers = task.step_by_viewer(actions)
    viewers[:, is_idle] = 0
    if listener is not None:
        listener.on_step(outcome)
        if listener.wants_viewers:
            listener.on_viewers(dict(zip(task.viewer_keys, viewers, strict=True)))
    return outcome, viewers if by_viewer else None


class IdleEnvError(ValueError):
    """A policy has read an env other than the one that it is playing."""


_numbers = itertools.count(1)
present_evaluation: ContextVar[int | None] = ContextVar("present_evaluation", default=None)


@contextmanager
def evaluating() -> Iterator[None]:
    """In here, reading the state or oracle of an env that was last reset outside is an error.

    A policy that did so would decide on frames other than those that it is scored on.
    """
    token = present_evaluation.set(next(_numbers))
    try:
        yield
    finally:
        present_evaluation.reset(token)
