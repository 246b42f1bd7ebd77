"""The table of tasks."""

from tilemcast_agents.tasks import delayed, energy, levels, multi_quality
from tilemcast_agents.tasks.profile import TaskProfile

PROFILES: dict[str, TaskProfile] = {
    profile.name: profile
    for profile in (
        energy.Energy(),
        levels.Quality(),
        levels.Budget(),
        multi_quality.MultiQuality(),
        delayed.Delayed(),
    )
}
