"""MultiQuality's references and oracle. Each plans a frame whole from the env's `state`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import tilemcast_env.tasks.multi_quality as task
from tilemcast_agents.playing.recording import Rollouts, joined
from tilemcast_agents.playing.rollouts import batches, keys_of, play_copies
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.progress import Stage
from tilemcast_agents.tasks.profile import Reference
from tilemcast_env.toolkit import Feed, Ints, World, frame_table, result_of, stoppable_pool

_Env = task.MultiQualityEnv | task.MultiQualityVectorEnv


class Planned:
    """A policy that plans all viewers' levels once a frame, and then plays that plan."""

    def __init__(self, planner: Callable[..., Ints], env: _Env, **parameters: float) -> None:
        self._env, self._rules = env, task.make_rules(env.scenario)
        self._planner = partial(planner, **parameters)
        self._frames: dict[int, bytes] = {}
        self._levels = np.zeros((getattr(env, "num_envs", 1), env.scenario.viewers), np.int64)

    def __call__(self, observation: Any) -> Any:
        env, state = self._env, self._env.state
        views = np.stack(np.atleast_2d(state.yaw_deg, state.pitch_deg, state.gains), axis=1)
        maps = np.array(state.tile_weights, ndmin=3) if env.world.videos else [None] * len(views)
        with Stage("frames", len(views)) as stage:
            for index, (view, weights) in enumerate(zip(views, maps, strict=True)):
                seen = view.tobytes() + (b"" if weights is None else weights.tobytes())
                if self._frames.get(index) != seen:
                    directions = env.world.geometry.snap(view[0], view[1])
                    table = frame_table(directions[None], view[None, 2], weights)
                    frame, order = task.in_turn_order(env.scenario, table)
                    self._levels[index, order] = np.maximum(self._planner(frame, self._rules), 0)
                    self._frames[index] = seen  # last, since planning may be interrupted
                    stage.advance()
        actions = self._levels.copy()
        if env.action_mode == "turn":
            actions = actions[np.arange(len(actions)), env.next_viewer]
        return actions if state.gains.ndim == 2 else actions[0]


def oracle_rollouts(name: str, world: World, seeds: range) -> Rollouts:
    """The oracle's rollouts, with `upper_bound` and `exact` in each episode's first step."""
    scenario, rules, parts = world.scenario, task.make_rules(world.scenario), []
    with Stage("oracle", len(seeds)) as stage, stoppable_pool() as pool:
        for part in batches(world, seeds):
            feed = Feed(world, len(part), 1, frames=1)
            feed.restart(np.arange(len(part)), keys_of(part))
            feed.refill()
            frames = [task.in_turn_order(scenario, feed.table, row)[0] for row in range(len(part))]
            found = []
            for job in [pool.submit(task.best_plan, frame, rules) for frame in frames]:
                found.append(result_of(job))
                stage.advance()
            asked = np.maximum([one.plan for one in found], 0)
            rollouts = play_copies(Setup(name, world), partial(_in_turn, asked), part)
            rollouts["upper_bound"] = np.array([[one.upper_bound] for one in found])
            rollouts["exact"] = np.array([[one.exact] for one in found], float)
            parts.append(rollouts)
    return joined(parts)


def _in_turn(asked: Ints, env: object) -> Callable[[Any], Ints]:
    columns = iter(asked.T)
    return lambda observations: next(columns)


def _reference(planner: Callable[..., Ints], **parameters: int) -> Reference:
    tune = (lambda world: parameters) if parameters else None
    modes = ("turn", "levels")
    return Reference(partial(Planned, planner), modes, reads_observations=False, tune=tune)


REFERENCES = {
    "common": _reference(task.common),
    "greedy": _reference(task.greedy),
    "two_levels": _reference(task.two_levels),
    "beam": _reference(task.beam, width=task.BEAM_WIDTH),
}
