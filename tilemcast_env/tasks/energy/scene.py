"""The captions of Energy's picture."""

from tilemcast_env.render.scene import Scene, with_prefix
from tilemcast_env.scenarios.one_frame import Schedule


class EnergyScene(Scene):
    def heading(self) -> str:
        return f"Energy: frame {self.frame + 1} of {self.scenario.frames}"

    def played_summary(self, played: Schedule) -> str:
        ratio = played.energy_j / self.oracle.energy_j
        return f"{with_prefix(played.energy_j, 'J')}, {ratio:.4g} x the optimum"

    def oracle_summary(self) -> str:
        return with_prefix(self.oracle.energy_j, "J")
