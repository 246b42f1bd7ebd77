"""What a column of a table or an axis of a figure can show of a row."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from tilemcast_agents.reporting.units import COUNT, RELATIVE, capitalised, si_unit
from tilemcast_agents.results.records import Estimate, Report, Row
from tilemcast_agents.scoring import estimates
from tilemcast_agents.tasks.profile import TaskProfile

_OWN = "measure_"  # before the name of a user's own measure, in its key


class Quantity(NamedTuple):
    """`key` heads it in CSV, and `title` for people. `of` gives its value in SI units."""

    key: str
    title: str
    unit: str
    of: Callable[[Report, Row], Estimate]

    @property
    def paper_title(self) -> str:
        """The title with a capital, unless it is the user's own name."""
        return self.title if self.key.startswith(_OWN) else capitalised(self.title)


def stored(key: str, title: str = "", unit: str = "") -> Quantity:
    """What a row holds under this key, with the interval and the mark that it holds for it."""
    mark = "heavy_tailed" if key == "score" else f"{key}_heavy_tailed"

    def of(_: Report, row: Row) -> Estimate:
        return Estimate(row.value(key), row.value(f"{key}_ci95"), bool(row.value(mark)))

    return Quantity(key, title, unit, of)


SCORE = stored("score", "score", RELATIVE)
RATIO = Quantity("energy_ratio", "ratio to oracle", RELATIVE, estimates.ratio)
OF_SOME_ROWS = (
    stored("frame_ratio_p99", "ratio, 99th percentile", RELATIVE),
    stored("seeds", "seeds", COUNT),
    stored("steps", "training steps", COUNT),
)
DECISION_TIME = stored("decision_s", "decision", "s")
WORST, LEAD = stored("worst_score", "worst", RELATIVE), stored("lead", "mean lead", RELATIVE)
OF_A_SUMMARY = (
    WORST,
    stored("worst_scenario", "where"),
    LEAD,
    stored("worst_lead", "worst lead", RELATIVE),
    *(
        stored(key, key.replace("_", " "), COUNT)
        for key in ("ahead", "level", "behind", "left_out")
    ),
)


def figures_of(profile: TaskProfile) -> dict[str, Quantity]:
    """The task's own figures, by key."""
    return {
        key: RATIO
        if key == RATIO.key
        else Quantity(key, title, si_unit(key)[1], partial(estimates.task_figure, key=key))
        for key, title in profile.figures.items()
    }


def own_measure(name: str, title: str, is_difference: bool = False) -> Quantity:
    def of(_: Report, row: Row) -> Estimate:
        if (own := row.measures.get(name)) is None:
            return Estimate()
        if is_difference:
            return Estimate(own.difference, own.difference_ci95, own.difference_heavy_tailed)
        return Estimate(own.mean, own.ci95, own.heavy_tailed)

    return Quantity(_OWN + name + "_difference" * is_difference, title, "", of)


def own_measures(rows: Iterable[Row], has_versus: bool) -> list[Quantity]:
    """The user's own measures that these rows have, each followed by its paired difference."""
    found = []
    for name in dict.fromkeys(name for row in rows for name in row.measures):
        found.append(own_measure(name, f"{name} (not scored)"))
        found += [own_measure(name, f"{name}, difference", True)] if has_versus else []
    return found
