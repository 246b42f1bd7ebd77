"""The import paths under which `benchmark` and `plot` were first released."""

import sys

from tilemcast_agents import benchmarking as paired
from tilemcast_agents.reporting import plot as figures
from tilemcast_agents.scoring import evaluator, statistics, timing

__all__ = ["evaluator", "figures", "paired", "statistics", "timing"]
__path__: list[str] = []
sys.modules.update({f"{__name__}.{name}": globals()[name] for name in __all__})
