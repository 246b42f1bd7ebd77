"""A score is the plain loop's, or is refused, or comes with a note of what it means."""

import copy
import csv
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import tilemcast_env as tm
from support import (
    DELAYED,
    ENERGY,
    MULTI_QUALITY,
    QUALITY,
    ROOT,
    close,
    needs_agents,
    needs_posix,
    play,
    total,
)
from tilemcast_agents import PolicyFactory, benchmark, load_policy
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_agents.sweeps import executors
from tilemcast_agents.tasks import tuning

SEEDS = evaluation_seeds(0, 3)
SMALL = tm.load_scenario("cell", viewers=3, frames=20)
QUICK = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "learning_rate": 0.02, "seed": 0}


@pytest.fixture(autouse=True)
def short_tuning(monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 16)
    monkeypatch.setattr(tuning, "_MOST_ROUNDS", 1)


def made(env_id=ENERGY, **options):
    return gym.make(f"tilemcast_env:{env_id}", scenario=SMALL, **options)


def scored(policy, **options):
    """Each episode's measure, and the notes as one text."""
    report = benchmark({"m": policy}, **{"scenario": SMALL, "episodes": len(SEEDS)} | options)
    return report["policies"]["m"]["by_episode"], "\n".join(report["notes"])


def energies(env, model, prepare=lambda observation: observation):
    def act(observation):
        return model.predict(prepare(observation), deterministic=True)[0]

    return [np.mean([step[4]["energy_j"] for step in play(env, act, seed)]) for seed in SEEDS]


def learned(env, policy="MlpPolicy"):
    from stable_baselines3 import PPO

    return PPO(policy, env, **QUICK).learn(32)


def reloaded(model, folder, **options):
    model.save(folder / "model")
    return type(model).load(folder / "model", **options)


@needs_agents
@pytest.mark.parametrize("env_id", [QUALITY, MULTI_QUALITY])
def test_a_masked_model_gets_the_outermost_masks(env_id):
    from sb3_contrib import MaskablePPO
    from sb3_contrib.common.wrappers import ActionMasker

    env = ActionMasker(made(env_id), lambda _: np.arange(6) == 0)
    model = MaskablePPO("MlpPolicy", env, **QUICK).learn(32)
    lowest = [total(play(made(env_id), lambda _: 0, seed)) for seed in SEEDS]
    assert env_id != QUALITY or lowest == pytest.approx([4.0] * 3)
    for given in (env, model.get_env()):
        returns, notes = scored(model, scenario=given)
        close(returns, lowest)
        assert notes == ""
    with pytest.raises(ValueError, match="trained under ActionMasker"):
        scored(model, scenario=made(env_id))
    with pytest.raises(ValueError, match="action masks are changed by ActionMasker"):
        scored(model, scenario=env, outage_penalty=2)


@needs_agents
def test_a_masker_that_passes_the_envs_masks_on_is_not_needed():
    from sb3_contrib import MaskablePPO
    from sb3_contrib.common.wrappers import ActionMasker

    env = ActionMasker(made(MULTI_QUALITY), lambda inner: inner.unwrapped.action_masks())
    model = MaskablePPO("MlpPolicy", env, **QUICK).learn(32)
    assert scored(model, task="multi_quality") == scored(model, scenario=env)


@needs_agents
@needs_posix
def test_a_model_keeps_its_action_scale_wherever_its_env_has_gone(tmp_path):
    from stable_baselines3.common.vec_env import SubprocVecEnv

    make = partial(gym.make, f"tilemcast_env:{ENERGY}", scenario=SMALL, action_scale=0.2)
    model = learned(envs := SubprocVecEnv([make], "fork"))
    envs.close()
    right = energies(make(), model)
    assert not np.allclose(right, energies(made(), model), rtol=1e-3)
    for one in (model, reloaded(model, tmp_path), reloaded(model, tmp_path, env=made())):
        measures, notes = scored(one)
        close(measures, right, 1e-5)
        assert "cannot see the env in which m learned" in notes
        assert "action_scale=0.2, no VecNormalize" in notes

    tuned = reloaded(model, tmp_path, env=made(action_scale=0.5)).learn(16)
    close(scored(tuned)[0], energies(made(action_scale=0.5), tuned), 1e-5)
    del (old := reloaded(model, tmp_path)).action_space.tilemcast  # as in a zip of the last release
    assert f"action_scale={made().unwrapped.action_scale:g}" in scored(old)[1]
    close(scored(old, action_scale=0.2)[0], right, 1e-5)


@needs_agents
@pytest.mark.parametrize("as_dict", [False, True])
def test_a_normalised_model_is_right_or_refused_or_noted(tmp_path, as_dict):
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    def make():
        return tm.DictObservation(made()) if as_dict else made()

    envs = VecNormalize(DummyVecEnv([make]), norm_reward=False)
    model = learned(envs, "MultiInputPolicy" if as_dict else "MlpPolicy")
    right = energies(make(), model, envs.normalize_obs)
    measures, notes = scored(model, scenario=make())
    close(measures, right, 1e-4)
    assert notes == ""
    measures, notes = scored(reloaded(model, tmp_path), scenario=envs)
    close(measures, right, 1e-4)
    assert ", VecNormalize" in notes
    assert "no VecNormalize" in scored(reloaded(model, tmp_path, env=make()), scenario=make())[1]
    if as_dict:
        assert "no VecNormalize" in scored(reloaded(model, tmp_path), scenario=make())[1]
    else:
        with pytest.raises(ValueError, match="trained on changed observations"):
            scored(reloaded(model, tmp_path, env=make(), force_reset=False))


@needs_agents
def test_a_dict_model_plays_the_vector_wrapper():
    model = learned(tm.DictObservation(made()), "MultiInputPolicy")
    envs = gym.make_vec(ENERGY, 2, scenario=SMALL)
    right = energies(tm.DictObservation(made()), model)
    close(scored(model, scenario=tm.VectorDictObservation(envs))[0], right, 1e-4)
    with pytest.raises(ValueError, match="have another space"):
        scored(model, scenario=tm.VectorDictObservation(envs, overlaps=True))


@needs_agents
def test_stacked_frames_are_right_or_refused():
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    from tilemcast_agents import make_sb3_vec_env

    plain = partial(make_sb3_vec_env, ENERGY, 1, scenario=SMALL)
    stacked = wrappers.FrameStackObservation(made(), 2, padding_type="zero")
    outside = learned(envs := VecNormalize(VecFrameStack(plain(), 2)))
    right = energies(stacked, outside, lambda frames: envs.normalize_obs(frames.ravel()))
    for given in (envs, VecFrameStack(plain(), 2)):
        close(scored(outside, scenario=given)[0], right, 1e-4)
    with pytest.raises(ValueError, match="have another space"):
        scored(outside, scenario=VecFrameStack(plain(), 3))

    inside = learned(envs := VecFrameStack(VecNormalize(plain()), 2))
    normalised = wrappers.TransformObservation(made(), envs.normalize_obs, None)
    stacked = wrappers.FrameStackObservation(normalised, 2, padding_type="zero")
    close(scored(inside, scenario=envs)[0], energies(stacked, inside, np.ravel), 1e-4)
    with pytest.raises(ValueError, match="VecNormalize inside VecFrameStack"):
        scored(inside, scenario=VecFrameStack(plain(), 2))


@pytest.mark.parametrize(
    "options",
    [
        {"task": "delayed", "view_delay_frames": 0, "channel_delay_frames": 0},
        {"task": "budget", "energy_budget_j": 1e4},
        {"task": "multi_quality", "energy_limit_j": 1e4},
        {"scenario": "paper", "rate_bps": 1.0},
    ],
)
def test_a_baseline_that_ties_with_the_oracle_leaves_no_score(monkeypatch, options):
    monkeypatch.setattr(tuning, "_MOST_ROUNDS", 2)
    report = benchmark(**{"scenario": SMALL} | options, episodes=3, versus="random")
    for row in report["policies"].values():
        assert row["score"] is row["score_ci95"] is row["score_difference"] is None
        assert row["difference"] is not None
    assert any(note.startswith("there is no score") for note in report["notes"])


def test_energy_on_paper_keeps_its_score():
    report = benchmark(scenario="paper", episodes=20)
    assert 1.005 < report["policies"]["equal_per_tile"]["energy_ratio"] < 1.012
    assert (report["policies"]["oracle"]["score"], report["notes"]) == (1, [])


def test_passing_an_oracle_that_is_no_bound_is_noted():
    @PolicyFactory
    def only_the_strong(env):
        return lambda _: env.action_for(gains=np.quantile(env.reports.gains[-1], 0.5) / 2)

    options = {"outage_penalty": 0, "energy_limit_j": 2e-5, "frames": 20}
    report = benchmark({"m": only_the_strong}, task="delayed", episodes=10, **options)
    assert report["policies"]["m"]["return"] > report["policies"]["oracle"]["return"]
    assert "m passes the oracle, which here is no bound" in "\n".join(report["notes"])


READERS = {
    "true state": lambda env: env.state,
    "the oracle": lambda env: env.oracle_action(),
    "a copy": copy.deepcopy,
    "nothing": lambda env: (env.scenario, getattr(env, "reports", None)),
}


@pytest.mark.parametrize("what", READERS)
@pytest.mark.parametrize("task", ["energy", "quality", "delayed"])
def test_reading_what_no_station_knows_is_noted(task, what):
    @PolicyFactory
    def reader(env):
        def policy(_):
            READERS[what](env)
            return np.zeros(env.action_space.shape, env.action_space.dtype)

        return policy

    hidden = {"energy": [], "quality": ["the oracle", "a copy"], "delayed": list(READERS)[:3]}
    notes = scored(reader, task=task)[1]
    assert (what in notes and "not causal" in notes) if what in hidden[task] else notes == ""


def test_a_wrapper_that_shows_the_truth_is_noted_too():
    class ShowsGains(gym.ObservationWrapper):
        def observation(self, observation):
            return observation + self.unwrapped.state.gains.min()

    assert "not causal" in scored(lambda _: np.zeros(15), scenario=ShowsGains(made(DELAYED)))[1]


@pytest.mark.parametrize("rescaled", [False, True])
def test_a_reward_wrapper_is_noted_and_changes_no_score(rescaled):
    env = wrappers.RescaleAction(made(), -2, 2) if rescaled else made()
    plain, no_notes = scored(lambda _: np.zeros(3), scenario=env)
    measures, notes = scored(lambda _: np.zeros(3), scenario=wrappers.TransformReward(env, abs))
    assert (measures, no_notes) == (plain, "")
    assert "rewards are changed by TransformReward" in notes


def test_a_wrapper_that_fails_its_trial_is_named_with_its_error():
    class Strict(gym.ActionWrapper):
        def action(self, action):
            assert not np.any(action), "only zeros"
            return action

    assert "may be changed" in scored(lambda _: np.zeros(3), scenario=Strict(made()))[1]
    with pytest.raises(ValueError, match=r"Strict failed on random actions .*only zeros"):
        load_policy("oracle", Strict(made()))


PREDICTOR = """
import gymnasium as gym
import numpy as np
from tilemcast_agents import PolicyFactory

@PolicyFactory
class KeepTurning:
    def __init__(self, env):
        self.env = env.unwrapped

    def __call__(self, observation):
        yaw_deg = np.unwrap(self.env.reports.yaw_deg, period=360, axis=-2)
        return self.env.action_for(yaw_deg=3 * yaw_deg[..., -1, :] - 2 * yaw_deg[..., -2, :])

batched = PolicyFactory(KeepTurning, batched=True)
unbound = KeepTurning(gym.make("tilemcast_env:TileMcast/Delayed-v0"))
"""


def test_a_factory_serves_curves_sweeps_and_pictures(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_ProcessPerCall", ThreadPoolExecutor)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "predictor.py").write_text(PREDICTOR)
    (tmp_path / "short.toml").write_text('base = "cell"\nframes = 10')
    names = ["predictor:KeepTurning", "predictor:batched"]
    options = {"task": "delayed", "scenario": "short.toml", "episodes": len(SEEDS)}
    curve = benchmark(names, vary={"viewers": [2, 3]}, **options)
    (tmp_path / "sweep.toml").write_text(
        f'tasks = ["delayed"]\nalgorithms = []\nscenarios = ["short.toml"]\npolicies = {names}\n'
        "episodes = 3\n[vary]\nviewers = [2, 3]"
    )
    cli("sweep", "sweep.toml", "--out", "out")
    swept = list(csv.DictReader((tmp_path / "out" / "curve.csv").read_text().splitlines()))
    for viewers, report in zip((2, 3), curve["reports"], strict=True):
        env = gym.make(DELAYED, scenario="short.toml", viewers=viewers)
        right = [total(play(env, sys.modules["predictor"].KeepTurning(env), s)) for s in SEEDS]
        assert report["notes"] == []
        for name in names:
            close(report["policies"][name]["by_episode"], right)
            [row] = [r for r in swept if (r["policy"], r["viewers"]) == (name, str(viewers))]
            close(float(row["return"]), np.mean(right))

    render = ["render", "--task", "delayed", "--out", "a.png", "--policy"]
    cli(*render, names[0])
    assert (
        "goes in a tilemcast_agents.PolicyFactory" in cli(*render, "predictor:unbound", code=2).err
    )


def test_a_factory_is_bound_to_the_wrapped_env_and_may_load_a_policy():
    env = wrappers.RescaleAction(made(), 0, 1)
    middle = PolicyFactory(lambda env: lambda _: (env.action_space.low + env.action_space.high) / 2)
    close(scored(middle, scenario=env)[0], scored("equal_per_tile")[0])
    loading = PolicyFactory(partial(load_policy, "first_order"))
    close(scored(loading)[0], scored("first_order")[0])
    with pytest.raises(ValueError, match="must map an observation to an action"):
        scored(PolicyFactory(lambda env: None))


def test_no_row_takes_the_place_of_another(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_ProcessPerCall", ThreadPoolExecutor)
    for folder in "ab":
        (tmp_path / folder).mkdir()
        shutil.copytree(ROOT / "tests/agents/stored/format_1/set", tmp_path / folder / "run")
        (tmp_path / folder / "x.toml").write_text('base = "cell"\nframes = 2')
    (tmp_path / "sweep.toml").write_text(
        'algorithms = []\npolicies = ["a/run", "b/run"]\nscenarios = ["a/x.toml", "b/x.toml"]\n'
        "episodes = 2"
    )
    cli("sweep", "sweep.toml", "--out", "out")
    rows = csv.DictReader((tmp_path / "out" / "scores.csv").read_text().splitlines())
    places = [(row["scenario"], row["policy"]) for row in rows if "run" in row["policy"]]
    assert sorted(places) == [(f"{s}/x.toml", f"{p}/run") for s in "ab" for p in "ab"]

    for names in ([1, "1"], ["(causal ceiling)"], ["first_order", "first_order (reference)"]):
        with pytest.raises(ValueError, match=r"read the same|belongs to another row"):
            benchmark(dict.fromkeys(names, "random"), episodes=1)


INTERRUPTED = """
import time
from tilemcast_agents.sweeps import executors

def linger():
    print("working", flush=True)
    time.sleep(1e6)

if __name__ == "__main__":
    with executors.open_executor(None, 1) as executor:
        [future.result() for future in [executor.submit(linger), executor.submit(linger)]]
"""


@needs_posix
def test_an_interrupted_sweep_waits_for_no_cell(tmp_path):
    (tmp_path / "interrupted.py").write_text(INTERRUPTED)
    with subprocess.Popen(
        [sys.executable, tmp_path / "interrupted.py"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline() == "working\n"
        process.send_signal(signal.SIGINT)
        printed, error = process.communicate(timeout=900)
    assert (printed, "KeyboardInterrupt" in error) == ("", True)


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        (lambda env, seed: None, {}, "belongs among a sweep's algorithms"),
        (lambda env: lambda observation: 0, {}, "returns a function. .*PolicyFactory"),
        (lambda observation: (np.zeros(3), None), {}, "pass the model, not its predict"),
        ("random", {"by_viewer": True}, "by_viewer is for envs"),
        ("random", {"scenario": "unseen"}, "give it as suite"),
        ("random", {"scenario": ROOT / "tilemcast_env/suites/built_in/beyond.toml"}, "as suite"),
        ("random", {"scenario": None, "suite": {"base": "cell", "scenarios": {}}}, "only a file"),
    ],
)
def test_a_likely_mistake_is_told_its_remedy(policy, options, message):
    with pytest.raises(ValueError, match=message):
        scored(policy, **options)
