"""The table of tasks."""

from tilemcast_agents.tasks import energy, levels
from tilemcast_agents.tasks.profile import TaskProfile

PROFILES: dict[str, TaskProfile] = {
    profile.name: profile
    for profile in (
        energy.Energy(),
        levels.Quality(),
        levels.Budget(),
    )
}
