"""A number that may mislead comes with a mark or a note, and a sound one with neither."""

import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import ENERGY, ROOT, close, needs_agents, play
from tilemcast_agents import PolicyFactory, benchmark, load_policy
from tilemcast_agents.runs import load_run, save_run
from tilemcast_agents.seeds import evaluation_seeds

SMALL = tm.load_scenario("cell", viewers=3, frames=10)
QUICK = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "learning_rate": 0.02, "seed": 0}
CALM = {"viewers": 12, "bandwidth_hz": 2e7, "channel": {"radius_m": 25}}


def notes_of(policies, **options):
    return "\n".join(benchmark(policies, **{"scenario": SMALL, "episodes": 3} | options)["notes"])


def learned(env, steps=32, **settings):
    from stable_baselines3 import PPO

    return PPO("MlpPolicy", env, **QUICK | settings).learn(steps)


class Doubled(gym.ObservationWrapper):
    def observation(self, observation):
        return 2 * observation


@needs_agents
def test_a_model_on_another_scenario_gets_the_note_of_a_run(tmp_path):
    model = learned(gym.make(ENERGY, viewers=8, frames=5))
    model.save(tmp_path / "model")
    for one in (model, type(model).load(tmp_path / "model")):
        away = notes_of({"m": one}, scenario=None, viewers=8, frames=5)
        assert "m is scored on another scenario than it trained on: " in away
        assert "another scenario" not in notes_of({"m": one}, scenario="paper", viewers=8, frames=5)


def test_a_loaded_run_on_another_scenario_gets_that_note_too():
    policy = load_policy("pretrained", gym.make(ENERGY, scenario="cell"))
    assert "viewers is 3, not 8" in notes_of({"m": policy})


@needs_agents
def test_a_model_is_warned_of_when_it_has_seen_the_recordings():
    heads = str(ROOT / "tests/agents/stored/format_1/scenario/heads.csv")
    env = gym.make(ENERGY, scenario=SMALL, head_traces=heads, viewers=2)
    with pytest.warns(UserWarning, match="m trained on .* its score is not held out"):
        notes_of({"m": learned(env)}, scenario=env)


@needs_agents
@pytest.mark.parametrize("passes_env", [False, True])
def test_a_curve_plays_a_model_behind_its_wrapper(passes_env):
    model = learned(env := Doubled(gym.make(ENERGY, scenario=SMALL)))
    values = [SMALL.bandwidth_hz, 2 * SMALL.bandwidth_hz]
    options = {"scenario": env if passes_env else SMALL, "vary": {"bandwidth_hz": values}}
    curve = benchmark({"m": model}, episodes=3, **options)
    for value, report in zip(values, curve["reports"], strict=True):
        fresh = Doubled(gym.make(ENERGY, scenario=SMALL, bandwidth_hz=value))
        fresh_scale = fresh.unwrapped.action_scale
        if fresh_scale != (scale := env.unwrapped.action_scale):
            fresh = Doubled(gym.make(ENERGY, scenario=fresh.unwrapped.scenario, action_scale=scale))
        episodes = (
            play(fresh, lambda seen: model.predict(seen, deterministic=True)[0], seed)
            for seed in evaluation_seeds(0, 3)
        )
        right = [np.mean([step[4]["energy_j"] for step in steps]) for steps in episodes]
        close(report["policies"]["m"]["by_episode"], right, 1e-5)
        assert ("Doubled was copied" in str(report["notes"])) == (value != values[0])
    with pytest.raises(ValueError, match="Doubled was made for other observations"):
        benchmark({"m": model}, episodes=3, **options | {"vary": {"viewers": [3, 4]}})


class ByBandwidth(gym.ObservationWrapper):
    """It changes nothing in `SMALL`."""

    def observation(self, observation):
        return observation * (self.unwrapped.scenario.bandwidth_hz / SMALL.bandwidth_hz)


@pytest.mark.parametrize("kind", ["function", pytest.param("model", marks=needs_agents)])
def test_a_wrapper_that_acts_only_in_other_scenarios_is_kept(kind):
    env, wide_hz = ByBandwidth(gym.make(ENERGY, scenario=SMALL)), 2 * SMALL.bandwidth_hz
    scale = env.unwrapped.action_scale
    there = ByBandwidth(gym.make(ENERGY, scenario=SMALL, bandwidth_hz=wide_hz, action_scale=scale))
    policy, start = (learned(env), SMALL) if kind == "model" else (lambda seen: seen[:3] / 9, env)
    right = benchmark({"m": policy}, scenario=there, episodes=3)["policies"]["m"]["by_episode"]
    options = {"scenario": start, "episodes": 3}
    curve = benchmark({"m": policy}, vary={"bandwidth_hz": [wide_hz]}, **options)
    for report in (*curve["reports"], benchmark({"m": policy}, bandwidth_hz=wide_hz, **options)):
        close(report["policies"]["m"]["by_episode"], right, 1e-5)


@needs_agents
def test_a_network_of_fixed_shape_is_told_what_serves_other_crowds():
    model = learned(gym.make(ENERGY, scenario=SMALL))
    with pytest.raises(
        ValueError, match=r"for 3 viewers, and the scenario has 4.*SetPolicy.*sweep"
    ):
        benchmark({"m": model}, scenario=SMALL, episodes=2, vary={"viewers": [3, 4]})


def equal_times(env):
    def policy(_):
        state, tilts = env.state, np.zeros(env.action_space.shape)
        for group in tm.solve_frame(
            env.scenario, state.yaw_deg, state.pitch_deg, state.gains
        ).groups:
            tilts[sum(2**viewer for viewer in group.viewers) - 1] = -np.log(len(group.tiles))
        used = tilts != 0
        return np.where(used, tilts - tilts[used].mean(), 0) / env.action_scale

    return policy


def test_a_rule_that_leaves_the_box_is_noted_until_its_scale_fits():
    options = {"scenario": "paper", "action": "group", "episodes": 5, "frames": 20}
    clipped = benchmark({"m": PolicyFactory(equal_times)}, **options)
    [note] = clipped["notes"]
    assert "% of the entries of m's actions" in note
    assert "action_scale" in note
    whole = benchmark({"m": PolicyFactory(equal_times)}, action_scale=10, **options)
    assert whole["notes"] == []
    assert whole["policies"]["m"]["energy_j"] > 1.05 * clipped["policies"]["m"]["energy_j"]


@pytest.mark.parametrize("tilt", [1.9, -4])
def test_the_share_of_clipped_entries_is_counted(tilt):
    assert "33.3% of the entries" in notes_of({"m": lambda _: np.array([0, tilt, -1])}, episodes=30)


@pytest.mark.parametrize("spread", [0.3, 1.0])
def test_a_gaussian_policy_gets_no_note(spread):
    rng = np.random.default_rng(0)
    assert notes_of({"m": lambda _: rng.normal(0, spread, 3)}, episodes=30) == ""


def test_a_heavy_tailed_difference_is_marked(cli):
    rows = benchmark(versus="equal_per_group", episodes=100, frames=20)["policies"]
    assert rows["first_order"]["difference_heavy_tailed"]
    assert rows["first_order"]["score_difference_heavy_tailed"]
    assert not rows["equal_per_group"]["difference_heavy_tailed"]
    out = cli("benchmark", "--versus", "equal_per_group", "--episodes", 100, "--frames", 20).out
    assert (
        next(line for line in out.splitlines() if line.startswith("oracle"))
        .rstrip()
        .endswith("(!)")
    )


@pytest.mark.parametrize(("episodes", "is_marked"), [(2, True), (10, True), (200, False)])
def test_few_episodes_mark_every_interval_that_is_not_exact(episodes, is_marked, caplog):
    rows = benchmark(scenario="paper", episodes=episodes)["policies"]
    assert rows["equal_per_group"]["heavy_tailed"] is is_marked
    assert rows["oracle"]["heavy_tailed"] is rows["equal_per_tile"]["heavy_tailed"] is False
    assert ("episodes are too few" in caplog.text) is is_marked


def test_a_ceiling_that_bounds_nothing_is_left_out():
    report = benchmark(task="quality", episodes=50, **CALM)
    assert report["causal_ceiling"] is None
    assert any("too wide to bound anything" in note for note in report["notes"])


def test_unlike_runs_under_one_name_are_noted(tmp_path):
    run = load_run(ROOT / "agents/tilemcast_agents/policies/pretrained/energy")

    def saved(name, **changes):
        save_run(
            dataclasses.replace(run, record=run.record.model_copy(update=changes)), tmp_path / name
        )
        return tmp_path / name

    first, other_seed = saved("a", seed=0), saved("b", seed=1)
    longer, other_rate = saved("c", seed=0, steps=5), saved("d", seed=2, settings={"gamma": 0.5})
    notes = notes_of({"ppo": [first, longer]})
    assert "runs of ppo share the seed 0" in notes
    assert "runs of ppo differ in steps," in notes
    assert "gamma" in notes_of({"ppo": [first, other_rate]})
    assert "runs of ppo" not in notes_of({"ppo": [first, other_seed]})


@needs_agents
def test_unlike_models_under_one_name_are_noted():
    env = gym.make(ENERGY, scenario=SMALL)
    notes = notes_of({"ppo": [learned(env), learned(env, 48, gamma=0.5)]})
    assert "share the seed 0" in notes
    assert "differ in steps, gamma," in notes


def test_a_learner_whose_seeds_agree_is_told_of_the_episodes_luck():
    def tilted(by):
        return lambda _: np.array([by, 0, 0])

    assert "luck of these episodes" in notes_of({"m": [tilted(0.1), tilted(0.1001)]}, episodes=30)
    assert notes_of({"m": [tilted(0), tilted(0.01), tilted(0.1)]}, episodes=30) == ""


def test_the_tuning_seeds_decide_which_scenarios_of_a_suite_count():
    suite, options = {"calm": {"base": "cell"} | CALM}, {"task": "quality", "episodes": 50}
    alone = [benchmark(**CALM, **options, seed=seed)["policies"]["oracle"] for seed in (0, 1)]
    assert [row["score"] for row in alone] == [1, None]
    summaries = (benchmark(suite=suite, **options, seed=seed)["summary"] for seed in (0, 1))
    assert len({summary["oracle"]["left_out"] for summary in summaries}) == 1


@pytest.mark.parametrize("name", ["PPO (g=0.9)", "g=0.9, n=8", "algo=ppo, n=8"])
@pytest.mark.parametrize("policy", ["pretrained", "runs/lr=0.1", "runs/lr*"])
def test_a_rows_name_may_hold_an_equals_sign(cli, tmp_path, name, policy):
    run = load_run(ROOT / "agents/tilemcast_agents/policies/pretrained/energy")
    save_run(run, tmp_path / "runs" / "lr=0.1")
    out = cli("benchmark", "--policy", f"{name}={policy}", "--episodes", 2, "--frames", 2).out
    assert any(line.strip().startswith(f"{name} ") for line in out.splitlines())
    error = cli("benchmark", "--policy", "PPO (g=0.9)=runs/gone", code=2).err
    assert "there is no run at runs/gone" in error


@pytest.mark.parametrize("line", ["", "noise_dbm_per_hz = -170"])
def test_a_curve_over_the_bandwidth_notes_a_fixed_noise(line, cli, tmp_path):
    (tmp_path / "small.toml").write_text(f'base = "cell"\nviewers = 2\nframes = 3\n{line}')
    plan = (
        'algorithms = []\nscenarios = ["small.toml"]\nepisodes = 2\nvary.bandwidth_hz = [1e7, 4e7]'
    )
    (tmp_path / "sweep.toml").write_text(plan)
    cli("sweep", "sweep.toml", "--out", "out")
    [swept] = json.loads((tmp_path / "out" / "sweep.json").read_text())["results"].values()
    options = {"scenario": "small.toml", "episodes": 2}
    for curve in (swept, benchmark(vary={"bandwidth_hz": [1e7, 4e7]}, **options)):
        noises_w = [report["scenario"]["noise_w"] for report in curve["reports"]]
        close(noises_w, [1e-13, 4e-13] if line else 2e-13)
        assert ("noise_w stays the same" in str(curve)) == (not line)
    assert "noise_w stays" not in str(benchmark(vary={"viewers": [2, 3]}, **options))


@needs_agents
def test_a_saved_runs_noise_follows_the_band(tmp_path):
    from tilemcast_agents import train

    suite = {"thermal": tm.load_scenario(SMALL, noise_dbm_per_hz=-170), "fixed": SMALL}
    train(tmp_path / "run", suite=suite, steps=64, settings={"envs": 8})
    reports = benchmark(suite=tmp_path / "run", bandwidth_hz=4e7, episodes=2)["reports"]
    close([reports[name]["scenario"]["noise_w"] for name in suite], [4e-13, 2e-13])


@pytest.mark.filterwarnings("ignore:these times need action_scale")
@pytest.mark.parametrize("where", [{}, {"scenario": None, "suite": {"a": SMALL}, "max_viewers": 3}])
@pytest.mark.parametrize(("power", "is_clipped"), [(0.05, False), (2, True)])
def test_times_that_action_for_clips_get_a_note(where, power, is_clipped):
    @PolicyFactory
    def rule(env):
        core = env.unwrapped
        return lambda _: core.action_for(time_s=core.state.loads / core.state.gains**power)

    result = benchmark({"rule": rule}, episodes=3, **{"scenario": SMALL} | where)
    notes = (result["reports"]["a"] if where else result)["notes"]
    assert ("action_for clipped some of rule's times" in "".join(notes)) == is_clipped


@pytest.mark.parametrize(
    ("fields", "is_noted"),
    [
        ({"bandwidth_hz": 160e6}, True),  # -179 dBm/Hz
        ({"bandwidth_hz": 40e6}, False),  # -173
        ({"noise_w": 1e-3 * 10**-17.4 * 1e7}, False),
        ({"bandwidth_hz": 160e6, "noise_dbm_per_hz": -180}, False),  # stated on purpose
    ],
)
def test_noise_below_thermal_noise_gets_a_note(fields, is_noted):
    assert ("below the thermal noise" in notes_of([], **fields)) == is_noted
