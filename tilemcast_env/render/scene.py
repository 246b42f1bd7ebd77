"""What one step comes to, as data and as text. Each task says how to caption its own."""

import string
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from math import ceil
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.scenarios.one_frame import Schedule
from tilemcast_env.scenarios.settings import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Picture: TypeAlias = "Figure"
UNNAMED = "Agent"
_MOST_VIEWERS, _MOST_COLUMNS, _MOST_ROWS = 16, 90, 45  # in a text


@dataclass(frozen=True)
class Scene(ABC):
    """One frame's views, gains and weights, and what is sent. `played` is None before an action.

    A scene knows no painter. The task that makes it hands it `paint`, which draws one.
    """

    scenario: Scenario
    frame: int
    yaw_deg: Floats
    pitch_deg: Floats
    gains: Floats
    tile_weights: Floats
    played: Schedule | None
    oracle: Schedule
    paint: Callable[[Any], Picture] = field(kw_only=True, repr=False, compare=False)
    player: str = field(default=UNNAMED, kw_only=True)
    for_print: bool = field(default=False, kw_only=True)  # laid out for a paper's column

    @abstractmethod
    def heading(self) -> str: ...

    @abstractmethod
    def played_summary(self, played: Schedule) -> str: ...

    @abstractmethod
    def oracle_summary(self) -> str: ...

    def captions(self) -> tuple[str, str]:
        """Of the agent's schedule and of the oracle's."""
        played = "no action yet" if self.played is None else self.played_summary(self.played)
        return f"{self.player}: {played}", f"Oracle: {self.oracle_summary()}"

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
        grid, key = self.tile_marks()
        grid = grid[:: ceil(len(grid) / _MOST_ROWS), :: ceil(grid.shape[1] / _MOST_COLUMNS)]
        lines = [self.heading(), *map("".join, grid), key, "viewer    yaw  pitch  gain dB"]
        for viewer, gain in enumerate(self.gains[:_MOST_VIEWERS]):
            angles = f"{self.yaw_deg[viewer]:6.0f} {self.pitch_deg[viewer]:6.0f}"
            lines.append(f"{viewer:6} {angles} {10 * np.log10(gain):8.1f}")
        if len(self.gains) > _MOST_VIEWERS:
            lines.append(f"and {len(self.gains) - _MOST_VIEWERS} more")
        return "\n".join([*lines, *self.captions()]) + "\n"

    def picture(self) -> NDArray[np.uint8]:
        """What `paint` draws, as pixels: (720, 1120, 3), or taller for print."""
        canvas: Any = self.paint(self).canvas
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()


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
