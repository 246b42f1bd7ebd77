"""Energy: divide each frame's air time so that it costs the least energy (Problem 1)."""

from tilemcast_env.tasks.energy.env import EnergyEnv, EnergyVectorEnv
from tilemcast_env.tasks.energy.rules import EnergyTask

ENERGY = (EnergyTask, EnergyEnv, EnergyVectorEnv)
