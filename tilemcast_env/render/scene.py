"""What a picture or a text of one step shows. Each task says how to caption its own."""

import string
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.scenarios.one_frame import Schedule
from tilemcast_env.scenarios.settings import Scenario


@dataclass(frozen=True)
class Scene(ABC):
    """One frame's true views and gains, and what is sent. `played` is None before any action."""

    scenario: Scenario
    frame: int
    yaw_deg: Floats
    pitch_deg: Floats
    gains: Floats
    played: Schedule | None
    oracle: Schedule

    @abstractmethod
    def heading(self) -> str: ...

    @abstractmethod
    def played_summary(self, played: Schedule) -> str: ...

    @abstractmethod
    def oracle_summary(self) -> str: ...

    def captions(self) -> tuple[str, str]:
        """Of the agent's schedule and of the oracle's."""
        played = "no action yet" if self.played is None else self.played_summary(self.played)
        return f"Agent: {played}", f"Oracle: {self.oracle_summary()}"

    def budget_share_left(self) -> float | None:
        return None

    def rank(self, viewer: int) -> tuple[float, int]:
        """Sorts viewers from the weakest."""
        return self.gains[viewer], viewer

    def tile_groups(self) -> Ints:
        """(rows, columns): the index of each tile's group in the oracle's schedule, or -1."""
        owners = np.full((self.scenario.rows, self.scenario.columns), -1)
        for index, group in enumerate(self.oracle.groups):
            owners.flat[list(group.tiles)] = index
        return owners

    def tile_marks(self) -> tuple[NDArray[np.str_], str]:
        """For the text: a character for each tile, and a line that explains them."""
        members = [group.viewers for group in self.oracle.groups]
        if len(members) <= len(string.ascii_uppercase):
            marks = list(string.ascii_uppercase[: len(members)])
            key = "  ".join(f"{m}={_listed(each)}" for m, each in zip(marks, members, strict=True))
        else:
            marks = [str(len(each)) if len(each) < 10 else "#" for each in members]
            key = f"{len(members)} groups; a digit counts a tile's viewers, and # is 10 or more"
        return np.array([*marks, "."])[self.tile_groups()], key

    def text(self) -> str:
        from tilemcast_env.render.text import describe

        return describe(self)

    def picture(self) -> NDArray[np.uint8]:
        """(720, 1120, 3)."""
        from tilemcast_env.render.group_painter import GroupPainter

        return GroupPainter(self).picture()


def _listed(viewers: tuple[int, ...]) -> str:
    return "+".join(map(str, viewers)) if len(viewers) <= 8 else f"({len(viewers)} viewers)"


def si_prefix(value: float) -> tuple[float, str]:
    """The factor and ASCII prefix that leave one to three digits before the point, if any does."""
    for factor, prefix in ((1e6, "M"), (1e3, "k"), (1e-3, "m"), (1e-6, "u"), (1e-9, "n")):
        if 0.9995 * factor <= value < 999.5 * factor:
            return factor, prefix
    return 1.0, ""


def with_prefix(value: float, unit: str) -> str:
    factor, prefix = si_prefix(value)
    return f"{value / factor:.3g} {prefix}{unit}"
