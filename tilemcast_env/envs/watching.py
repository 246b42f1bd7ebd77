"""How an evaluation sees what an env really does, beneath any wrappers."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol

from tilemcast_env.envs.task import Outcome
from tilemcast_env.kernels.arrays import Ints, Words


class Listener(Protocol):
    """Set one as an env's `listener`."""

    def on_restart(self, envs: Ints, keys: Words, has_given_frames: bool) -> None:
        """These sub-envs have begun the episodes with these keys."""

    def on_step(self, outcome: Outcome) -> None:
        """The arrays change after the call, so copy what you keep."""

    def on_read(self, what: str) -> None:
        """Someone has taken the truth or the future: the `state`, the `oracle` or a `copy`."""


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
