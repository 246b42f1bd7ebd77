"""The environment ids."""

import gymnasium as gym

ENV_IDS = {task: f"TileMcast/{task.title()}-v0" for task in ("energy", "quality", "budget")}


def register() -> None:
    for task, env_id in ENV_IDS.items():
        gym.register(
            env_id,
            entry_point=f"tilemcast_env.envs.single:{task.title()}Env",
            vector_entry_point=f"tilemcast_env.envs.vector:{task.title()}VectorEnv",
        )
