"""Nothing outlives its episode: whatever an env has been through, a seed plays as in a new one."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from support import BUDGET, MODES, MULTI_QUALITY, close, oracle, play, total

# Without a switching cost many plans tie, so a plan that was kept shows in the actions.
FIELDS = {"base": "cell", "viewers": 4, "frames": 12, "segment_frames": 2, "switch_penalty": 0}
FIELDS |= {"energy_limit_j": 0.004, "energy_budget_j": 0.03}
FIELDS |= {"yaw_directions": 24, "pitch_directions": 9}  # quick to copy
SUB_ENVS = 3


class Player:
    """A single or vector env, and the calls that a user may make of it."""

    def __init__(self, env_id, action, autoreset_mode):
        self.is_vector = autoreset_mode is not None
        options = {"scenario": FIELDS, "action": action, "render_mode": "ansi"}
        if self.is_vector:
            self.env = gym.make_vec(env_id, SUB_ENVS, autoreset_mode=autoreset_mode, **options)
        else:
            self.env = gym.make(env_id, **options).unwrapped
        self.resets_itself = autoreset_mode in ("NextStep", "SameStep")

    def reset(self, rng, seeds=(0, 1, None), may_mask=False):
        """There are few seeds and few given frames, so that an episode comes round again."""
        frames, options = np.random.default_rng(rng.integers(2)), {}
        if rng.random() < 0.2:
            options["gains"] = 10 ** frames.uniform(-11.5, -9, (12, 4))
        if rng.random() < 0.2:
            options["yaw_deg"], options["pitch_deg"] = frames.uniform(-60, 60, (2, 12, 4))
        if self.is_vector and may_mask and rng.random() < 0.5:
            options["reset_mask"] = rng.permutation([True, False, rng.random() < 0.5])
        return self.env.reset(seed=seeds[rng.integers(len(seeds))], options=options)

    def step(self, rng, random_share=0.1):
        """The oracle's action, asked of this env or only of a copy; or else a random one."""
        way = "random" if rng.random() < random_share else rng.choice(["asked", "unasked"])
        self.env.action_space.seed(int(rng.integers(1000)))
        asked = copy.deepcopy(self.env) if way == "unasked" else self.env
        action = self.env.action_space.sample() if way == "random" else asked.oracle_action()
        step = self.env.step(action)
        ended = step[2] | step[3]
        if np.any(ended) and not self.resets_itself:
            self.env.reset(options={"reset_mask": ended} if self.is_vector else None)
        return action, step, vars(self.env.state)

    def best_return(self):
        return self.env.oracle_return() if hasattr(self.env, "oracle_return") else 0

    def look_on(self, rng):
        """One of the calls that must change nothing."""
        call = rng.integers(5)
        if call == 0:
            self.env = copy.deepcopy(self.env)
        elif call == 1:
            self.env = pickle.loads(pickle.dumps(self.env))
        elif call == 2:
            self.best_return()
        else:
            self.env.render()


@pytest.mark.parametrize("autoreset_mode", [None, "NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize(("env_id", "action"), MODES)
def test_after_any_history_a_seed_plays_as_in_a_fresh_env(env_id, action, autoreset_mode):
    history, used = np.random.default_rng(0), Player(env_id, action, autoreset_mode)
    used.reset(history, seeds=[0])
    for trial in range(3 if used.is_vector else 12):
        for _ in range(history.integers(6)):
            if history.random() < 0.3:
                used.reset(history, may_mask=True)
            used.step(history, random_share=0.5)
            used.look_on(history)
        if history.random() < 0.8:  # begin the very episode that is to come, and stray in it
            used.reset(np.random.default_rng(trial), seeds=[0, 1])
            for _ in range(history.integers(1, 4)):
                used.step(history, random_share=0.7)
            used.env.oracle_action()

        fresh = Player(env_id, action, autoreset_mode)
        one, other = np.random.default_rng(trial), np.random.default_rng(trial)
        starts = used.reset(one, seeds=[0, 1]), fresh.reset(other, seeds=[0, 1])
        assert data_equivalence(*starts, exact=True)
        assert used.env.render() == copy.deepcopy(fresh.env).render()
        for _ in range(history.integers(1, 15)):
            used.look_on(history)
            if used.is_vector and history.random() < 0.2:
                starts = used.reset(one, may_mask=True), fresh.reset(other, may_mask=True)
                assert data_equivalence(*starts, exact=True)
            assert data_equivalence(used.step(one), fresh.step(other), exact=True)
        assert np.array_equal(used.best_return(), fresh.best_return())


def test_multi_qualitys_oracle_forgets_a_plan_made_after_a_poor_turn():
    env = gym.make(MULTI_QUALITY).unwrapped
    env.reset(seed=0)
    env.step(0)
    env.oracle_action()
    close(total(play(env, oracle(env))), 0.8226, 1e-4)


@pytest.mark.parametrize("before", ["an episode", "a picture"])
def test_budgets_oracle_breaks_a_tie_as_in_a_fresh_env(before):
    """After 4, 3, 3, the plan made at the start goes on with 4, and a new one with 3."""
    fields = {"scenario": "cell", "frames": 30, "energy_budget_j": 0.3, "switch_penalty": 0}
    used, fresh = (gym.make(BUDGET, render_mode="ansi", **fields).unwrapped for _ in range(2))
    if before == "an episode":
        assert [step[4]["level"] for step in play(used, oracle(used), 10)][:4] == [4, 3, 3, 4]
    for env in (used, fresh):
        env.reset(seed=10)
        if env is used and before == "a picture":
            env.render()
        for level in (4, 3, 3):
            env.step(level)
    assert used.oracle_action() == fresh.oracle_action() == 3
