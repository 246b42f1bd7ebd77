"""The actions, rewards and oracle of MultiQuality."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete

from tilemcast_env.envs.task import COMMON_VIEWER_KEYS, TIME_AND_POWER_KEYS, Outcome, Snapshot, Task
from tilemcast_env.kernels.arrays import Bools, Floats, Floats32, Ints, Words
from tilemcast_env.kernels.threads import run_in_parts
from tilemcast_env.physics.loads import view_sizes
from tilemcast_env.render.scene import Picture
from tilemcast_env.scenarios.given import GivenFrames
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.ladder import must_hold_ladder
from tilemcast_env.tasks.multi_quality import observation, turns
from tilemcast_env.tasks.multi_quality.frame import (
    UNSERVED,
    Frame,
    in_turn_order,
    make_rules,
    played,
)
from tilemcast_env.tasks.multi_quality.scene import MultiQualityScene, make_scene
from tilemcast_env.tasks.multi_quality.search import best_plan, mean_worth
from tilemcast_env.tasks.viewer_energy import transmissions


class MultiQualityTask(Task):
    name = "multi_quality"
    action_modes = ("turn", "levels")
    scenario_fields = ("ladder_bps", "utility", "energy_limit_j", "outage_penalty")
    shaping_fields = ("ladder_bps",)
    feature_bounds = observation.FEATURE_BOUNDS
    info_types = turns.INFO_TYPES
    viewer_keys = (*COMMON_VIEWER_KEYS, "viewer_reward", *TIME_AND_POWER_KEYS)
    terminates = True
    frames_played = 1

    def __init__(self, world: World, envs: int, action: str) -> None:
        must_hold_ladder(world)
        scenario, words = world.scenario, world.masks.shape[1]
        viewers, levels = scenario.viewers, len(scenario.ladder_bps)
        super().__init__(world, envs, action, 1, viewers * (3 + (words + 2 * levels) // 10))
        self.top_rate_bps = scenario.ladder_bps[-1]
        self._by_turn = action == "turn"
        self.action_space = Discrete(levels) if self._by_turn else MultiDiscrete([levels] * viewers)
        self.layout = observation.make_layout(viewers, levels)
        self._rules, self._rates_bps = make_rules(scenario), np.array(scenario.ladder_bps)
        self._turns = turns.make_turns(self.feed.table, levels, words)
        self._costs = observation.make_costs(envs, viewers)
        self._every_env = np.arange(envs)
        self._work_per_env = viewers * levels
        # By env, and for its present episode only: the turn from which the oracle last searched,
        # and the plan that the search from each turn found.
        self._searched_from: dict[int, int] = {}
        self._plans: dict[int, dict[int, Ints]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no plans. It searches from the same turn again, and so plays the same."""
        return self.__dict__ | {"_plans": {}}

    def restart(self, envs: Ints, keys: Words, given: Sequence[GivenFrames] | None) -> None:
        super().restart(envs, keys, given)
        if self._plans or self._searched_from:
            for env in envs.tolist():
                self._plans.pop(env, None)
                self._searched_from.pop(env, None)
        feed, now = self.feed, self._turns
        feed.refill()
        order = np.argsort(feed.gains[envs], axis=1, kind="stable")
        directions = feed.directions[envs[:, None], order]
        now.viewer[envs], now.gains[envs] = order, feed.gains[envs[:, None], order]
        now.views[envs] = self.world.masks[directions]
        now.turn[envs], now.plan[envs], now.loads[envs], now.sent[envs] = 0, UNSERVED, 0, 0
        now.sender_count[envs], now.info[envs] = 0, self.start_info()[:, 0]
        observation.write_directions(self._costs, envs, *self.world.geometry.angles_deg(directions))
        shared = (now, self._rules, self._costs)
        run_in_parts(observation.work_out_costs, (envs,), shared, self._work_per_env)
        self._weigh_options(envs)

    def _weigh_options(self, envs: Ints) -> None:
        run_in_parts(turns.weigh_options, (envs,), (self._turns, self._rules), self._work_per_env)

    def start_info(self) -> Floats:
        info = super().start_info()
        info[turns.LEVEL] = UNSERVED
        return info

    def extra_info(self) -> dict[str, np.ndarray]:
        return {"action_mask": self.action_masks().view(np.int8)}

    def observe(self) -> Floats32:
        out = np.zeros((self.feed.envs, self.layout.size), np.float32)
        shared = (self._turns, self._rules, self._costs)
        run_in_parts(observation.observe, (out, self._every_env), shared, self._work_per_env)
        return out

    def step(self, actions: Ints) -> Outcome:
        now, was_running = self._turns, self.running.copy()
        reward = np.zeros(len(actions))
        by_turn = (
            [actions] if self._by_turn else np.take_along_axis(actions, now.viewer, 1).T.copy()
        )
        for asked in by_turn:
            turns.take_turn(reward, self.running, asked, now, self._rules, self._rates_bps)
            self._weigh_options(self.running.nonzero()[0])
        return Outcome(reward, was_running & ~self.running, np.where(was_running, now.info.T, 0.0))

    def step_by_viewer(self, actions: Ints) -> tuple[Outcome, Floats]:
        """All but the rewards are those of the plan so far, as in `info`."""
        now, first_turn = self._turns, self._turns.turn[:, None].copy()
        outcome, every_turn = self.step(actions), np.arange(self.layout.viewers)
        has_turn = (first_turn <= every_turn) & (every_turn < now.turn[:, None])
        ones = np.ones(len(actions))  # the loads are in nats already
        fractions, *sent = transmissions(now.loads, now.gains, ones, self.world.link, None)
        by_turn = (
            fractions * outcome.info[turns.ENERGY, :, None],
            np.where(now.plan == UNSERVED, 0.0, self._rates_bps[now.plan]),
            np.where(has_turn, self._rules.worth[now.plan] / len(every_turn), 0.0),
            *sent,
        )
        return outcome, np.array([self._by_viewer(values) for values in by_turn])

    def action_masks(self) -> Bools:
        """(envs, levels) by turn, and else (envs, viewers x levels). Level 0 stands in for none."""
        rules = self._rules
        if self._by_turn:
            masks = self._turns.options_j <= rules.allowance_j
            masks &= self.running[:, None]
        else:  # a level that a viewer could not have alone, it cannot have beside others
            tiles = view_sizes(self.world.masks, self.feed.table)
            most_nats = np.logaddexp(0, np.log(self.feed.gains) + rules.log_snr_offset)
            masks = tiles[..., None] * rules.nats <= most_nats[..., None] * (1 + 1e-12)
        masks[..., 0] |= ~masks.any(axis=-1)
        return masks.reshape(self.feed.envs, -1)

    def next_viewer(self) -> Ints:
        """(envs,), or -1 where the episode has ended."""
        now = self._turns
        viewers = now.viewer[self._every_env, np.where(self.running, now.turn, 0)]
        return np.where(self.running, viewers, -1)

    def levels(self) -> Ints:
        """(envs, viewers), in the viewers' own order."""
        return self._by_viewer(self._turns.plan)

    def _by_viewer(self, by_turn: np.ndarray) -> np.ndarray:
        by_viewer = np.empty_like(by_turn)
        np.put_along_axis(by_viewer, self._turns.viewer, by_turn, axis=1)
        return by_viewer

    def progress(self, env: int) -> Ints:
        """The levels of the turns so far."""
        return self._turns.plan[env, : self._turns.turn[env]].copy()

    def _best_plan(self, env: int, first_turn: int = 0) -> Ints:
        """The best plan that keeps the levels that were given before `first_turn`."""
        now, plans = self._turns, self._plans.setdefault(env, {})
        if first_turn not in plans:
            frame = Frame(now.views[env], now.gains[env], now.sums, int(now.chunks[env]))
            plans[first_turn] = best_plan(frame, self._rules, now.plan[env, :first_turn]).plan
        return plans[first_turn]

    def _followed_plan(self, env: int) -> Ints:
        """The oracle keeps to a plan for as long as play does."""
        so_far = self.progress(env)
        plan = self._best_plan(env, self._searched_from.setdefault(env, len(so_far)))
        if (plan[: len(so_far)] == so_far).all():
            return plan
        self._searched_from[env] = len(so_far)
        return self._best_plan(env, len(so_far))

    def oracle_action(self) -> Any:
        asked = np.zeros_like(self._turns.plan)
        for env in self.running.nonzero()[0].tolist():
            asked[env] = np.maximum(self._followed_plan(env), 0)
        if not self._by_turn:
            return self._by_viewer(asked)
        return asked[self._every_env, np.where(self.running, self._turns.turn, 0)]

    def oracle_return(self) -> Floats:
        plans = map(self._best_plan, range(self.feed.envs))
        return np.array([mean_worth(self._rules, plan) for plan in plans])

    def scene(self, env: int, snapshot: Snapshot) -> MultiQualityScene:
        scenario, so_far, action = self.world.scenario, snapshot.progress, snapshot.action
        frame, order = in_turn_order(scenario, snapshot.table)
        plan = None
        if action is not None:
            asked = np.append(so_far, action) if self._by_turn else action[order]
            begun = frame._replace(views=frame.views[: len(asked)], gains=frame.gains[: len(asked)])
            plan = played(begun, self._rules, asked, len(so_far))
        return make_scene(self.world, snapshot.table, plan, self._best_plan(env), _paint)


def _paint(scene: MultiQualityScene) -> Picture:
    from tilemcast_env.tasks.multi_quality.painter import LevelPainter

    return LevelPainter(scene).picture()
