"""The captions of the pictures of Quality and Budget."""

from dataclasses import dataclass

from tilemcast_env.render.scene import Scene, with_prefix
from tilemcast_env.scenarios.one_frame import Schedule


@dataclass(frozen=True)
class LevelScene(Scene):
    """`spent_j` is None where there is no budget."""

    level: int
    oracle_level: int
    spent_j: float | None
    is_lost: bool

    def heading(self) -> str:
        scenario = self.scenario
        frame = f"frame {self.frame + 1} of {scenario.frames}"
        if self.spent_j is None:
            return f"Quality: {frame}, limit {with_prefix(scenario.energy_limit_j, 'J')} a frame"
        left = with_prefix(max(scenario.energy_budget_j - self.spent_j, 0), "J")
        return f"Budget: {frame}, {left} left of {with_prefix(scenario.energy_budget_j, 'J')}"

    def played_summary(self, played: Schedule) -> str:
        summary = self._summary(played, self.level)
        return f"{summary} (too much: the frame is lost)" if self.is_lost else summary

    def oracle_summary(self) -> str:
        return self._summary(self.oracle, self.oracle_level)

    def budget_share_left(self) -> float | None:
        return None if self.spent_j is None else 1 - self.spent_j / self.scenario.energy_budget_j

    def _summary(self, schedule: Schedule, level: int) -> str:
        rate = with_prefix(self.scenario.ladder_bps[level], "bit/s")
        return f"level {level} ({rate} a tile), {with_prefix(schedule.energy_j, 'J')}"
