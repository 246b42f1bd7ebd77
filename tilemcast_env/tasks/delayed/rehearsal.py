"""The same episodes played again and again, as in tuning. They are drawn and observed only once."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Floats, Floats32, Ints, Words
from tilemcast_env.kernels.threads import run_in_parts
from tilemcast_env.physics.sizes import FrameTable
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.delayed.actions import Plan, empty_plan
from tilemcast_env.tasks.delayed.rules import DelayedTask

Act = Callable[[Mapping[str, Floats32]], Floats32]
"""From the features of some frames of some episodes, a row for each, to their actions."""

_VIEWER_FRAMES_AT_ONCE = 16_000  # few enough to stay in the cache


class Rehearsal(DelayedTask):
    """Keeps these `features`, if the observation has them. No action changes any but `feedback`.

    It adds `mean_weight`, that of the tiles in the present chunk of the video.

    Its tables have a row for each frame of each episode: frame f of episode e is f x episodes + e.
    """

    def __init__(self, world: World, keys: Words, features: Collection[str]) -> None:
        super().__init__(world, len(keys), "viewer")
        scenario, feed, past = world.scenario, self.feed, self._past
        checks.must_fit_in_memory(
            f"tuning on {len(keys):,} episodes",
            len(keys) * scenario.frames * scenario.viewers * (100 + 8 * len(features)),
        )
        self.restart(np.arange(len(keys)), keys, None)
        no_change = np.zeros((len(keys), *(self.action_space.shape or ())))
        frames = []
        for _ in range(scenario.frames):
            seen = self.layout.split(self.observe())
            kept = {name: seen[name].copy() for name in features if name in seen}
            reported = (past.newest_directions.copy(), past.newest_gains.copy())
            truth = feed.table.take(feed.state_index)[:3]
            frames.append((*reported, *truth, *kept.values()))
            self.step(no_change)
        tables = [np.concatenate(column) for column in zip(*frames, strict=True)]
        self._reported, self._truth = tables[:2], FrameTable._make([*tables[2:5], world.sums])
        self._features = dict(zip(kept, tables[5:], strict=True))
        self._features["mean_weight"] = world.tile_weights.mean(axis=(1, 2))[self._truth.chunks]

    def total_return(self, act: Act, with_feedback: bool) -> float:
        """`with_feedback`, `act` meets one frame at a time, and the sign of its `feedback`."""
        episodes, (rows, viewers) = self.feed.envs, self._truth.gains.shape
        plan, rewards = empty_plan(rows, viewers), np.empty(rows)
        for part in _parts(rows, episodes if with_feedback else _VIEWER_FRAMES_AT_ONCE // viewers):
            seen = {name: table[part] for name, table in self._features.items()}
            if with_feedback:
                seen["feedback"] = self._feedback(part.start // episodes, plan.gains)
            planned = self._plan(act(seen).astype(float), *(each[part] for each in self._reported))
            for field in range(len(plan)):
                plan[field][part] = planned[field]
        run_in_parts(self._write_rewards, (np.arange(rows),), (plan, rewards), viewers)
        return float(rewards.sum())

    def _feedback(self, frame: int, assumed: Floats) -> Floats:
        episodes, gains = self.feed.envs, self._truth.gains
        if frame == 0:
            return np.zeros_like(gains[:episodes])
        served = max(frame - max(self.world.scenario.channel_delay_frames, 1), 0)
        rows = slice(served * episodes, (served + 1) * episodes)
        signs: Floats = np.sign(gains[rows] - assumed[rows])
        return signs

    def _write_rewards(self, rows: Ints, plan: Plan, rewards: Floats) -> None:
        for part in _parts(len(rows), _VIEWER_FRAMES_AT_ONCE // self.layout.viewers):
            own = Plan._make(table.take(rows[part], 0) for table in plan)
            rewards[rows[part]] = self._server.serve(own, self._truth.take(rows[part])).reward


def _parts(rows: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, rows, size)]
