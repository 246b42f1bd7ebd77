"""What a picture of one frame shows."""

from dataclasses import dataclass

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.scenarios.one_frame import Schedule
from tilemcast_env.scenarios.settings import Scenario


@dataclass(frozen=True)
class Scene:
    """`played` is None before the first action. Levels and `spent_j` are None in Energy."""

    scenario: Scenario
    task: str
    frame: int
    yaw_deg: Floats
    pitch_deg: Floats
    gains: Floats
    played: Schedule | None
    oracle: Schedule
    level: int | None = None
    oracle_level: int | None = None
    spent_j: float | None = None
    is_lost: bool = False

    def heading(self) -> str:
        scenario = self.scenario
        parts = [f"{self.task.title()}: frame {self.frame + 1} of {scenario.frames}"]
        if self.task == "quality":
            parts.append(f"limit {with_prefix(scenario.energy_limit_j, 'J')} a frame")
        if self.spent_j is not None:
            left_j = max(scenario.energy_budget_j - self.spent_j, 0)
            whole = with_prefix(scenario.energy_budget_j, "J")
            parts.append(f"{with_prefix(left_j, 'J')} left of {whole}")
        return ", ".join(parts)

    def played_caption(self) -> str:
        if self.played is None:
            return "Agent: no action yet"
        caption = self._caption("Agent", self.played, self.level)
        if self.level is None:
            return f"{caption}, {self.played.energy_j / self.oracle.energy_j:.4g} x the optimum"
        return caption + " (too much: the frame is lost)" * self.is_lost

    def oracle_caption(self) -> str:
        return self._caption("Oracle", self.oracle, self.oracle_level)

    def _caption(self, who: str, schedule: Schedule, level: int | None) -> str:
        energy = with_prefix(schedule.energy_j, "J")
        if level is None:
            return f"{who}: {energy}"
        rate = with_prefix(self.scenario.ladder_bps[level], "bit/s")
        return f"{who}: level {level} ({rate} a tile), {energy}"


def si_prefix(value: float) -> tuple[float, str]:
    """The factor and ASCII prefix that leave one to three digits before the point, if any does."""
    for factor, prefix in ((1e6, "M"), (1e3, "k"), (1e-3, "m"), (1e-6, "u"), (1e-9, "n")):
        if 0.9995 * factor <= value < 999.5 * factor:
            return factor, prefix
    return 1.0, ""


def with_prefix(value: float, unit: str) -> str:
    factor, prefix = si_prefix(value)
    return f"{value / factor:.3g} {prefix}{unit}"
