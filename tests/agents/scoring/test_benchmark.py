import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import BUDGET, ENERGY, QUALITY, FixedGains, FixedViews, close, play, total
from tilemcast_agents import benchmark, load_policy, seeds
from tilemcast_agents.scoring import statistics
from tilemcast_agents.tasks import tuning
from tilemcast_agents.tasks.levels import heuristics
from tilemcast_agents.tasks.levels.forecast import Forecaster
from tilemcast_env.tasks.levels import BudgetRehearsal, QualityRehearsal
from tilemcast_env.toolkit import first_keys


@pytest.fixture(autouse=True)
def short_tuning(monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 32)


def test_every_policy_meets_the_documented_episodes():
    rows = benchmark({"zero": lambda _: np.zeros(8)}, episodes=3, seed=2, frames=10)["policies"]
    assert list(rows) == [
        "oracle",
        "unicast",
        "equal_per_tile",
        "equal_per_group",
        "first_order",
        "random",
        "zero",
    ]
    env = gym.make(ENERGY, scenario="cell", frames=10)
    for episode in range(3):
        steps = play(env, lambda _: np.zeros(8), seed=2**62 + 2 * 2**24 + episode)
        for name, key in [("zero", "energy_j"), ("oracle", "optimal_energy_j")]:
            close(rows[name]["by_episode"][episode], np.mean([step[4][key] for step in steps]))
    close(rows["zero"]["by_episode"], rows["equal_per_tile"]["by_episode"])
    assert (rows["oracle"]["score"], rows["equal_per_tile"]["score"]) == (1, 0)
    baseline, best, random = (rows[n]["energy_j"] for n in ("equal_per_tile", "oracle", "random"))
    close(rows["random"]["score"], (baseline - random) / (baseline - best))
    close(rows["random"]["energy_ratio"], random / best)


def test_the_oracle_row_is_the_true_optimum_whatever_the_scale():
    narrow, wide = (benchmark(episodes=2, action_scale=s)["policies"] for s in (0.01, 2))
    assert narrow["oracle"] == wide["oracle"]


def test_seed_ranges_cannot_meet():
    training = [seeds.first_training_seed(seed, 0) for seed in (0, 1, 2, seeds.MOST_SEED)]
    assert np.diff(sorted(training)).min() > 10**6
    assert max(training) + 10**9 < seeds.tuning_seeds(1)[0]
    assert seeds.tuning_seeds(10**9)[-1] < seeds.evaluation_seeds(0, 1)[0]
    assert seeds.evaluation_seeds(0, seeds.MOST_EPISODES)[-1] < seeds.evaluation_seeds(1, 1)[0]


def test_intervals_cover_the_true_score_95_times_in_100():
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        oracle, gap = rng.normal(100, 30, 80), rng.normal(10, 2, 80)
        low, high = statistics.score_interval(oracle + rng.normal(3, 1, 80), oracle + gap, oracle)
        least, most = statistics.mean_interval(rng.normal(size=5))
        covered.append([low < 0.7 < high, least < 0 < most])
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.03)


def test_an_interval_that_few_episodes_dominate_is_marked():
    rows = benchmark(episodes=200, frames=20)["policies"]
    marked = {name for name, row in rows.items() if row["heavy_tailed"]}
    assert {"equal_per_group", "random"} <= marked
    assert not any(r["heavy_tailed"] for r in benchmark(scenario="paper")["policies"].values())


def test_an_env_as_the_scenario_brings_its_task_scale_and_models():
    env = gym.make(BUDGET, action="joint", action_scale=0.4, channel_model=FixedGains(1e-6))
    report = benchmark(scenario=env, episodes=1, frames=5)
    assert (report["task"], report["plugins"]) == ("budget", {"channel_model": "FixedGains"})
    assert [report["policies"]["random"][k] for k in ("action", "action_scale")] == ["joint", 0.4]
    with pytest.raises(ValueError, match="native vector env"):
        load_policy("oracle", gym.make_vec(ENERGY, 2, vectorization_mode="sync"))


def test_no_gap_gives_no_score_and_an_overflow_no_figure():
    assert {row["score"] for row in benchmark(viewers=1, episodes=2)["policies"].values()} == {None}
    rows = benchmark(viewers=1000, episodes=2, frames=2)["policies"]
    assert rows["unicast"]["energy_j"] is rows["unicast"]["score"] is None
    assert rows["oracle"]["energy_j"] > 0


def test_a_policy_with_memory_plays_one_episode_at_a_time():
    class Counter:
        def __init__(self):
            self.lengths = []

        def reset(self):
            self.lengths.append(0)

        def __call__(self, observation):
            self.lengths[-1] += 1
            return 0

    counter = Counter()
    row = benchmark({"low": counter}, task="quality", episodes=3, frames=20)["policies"]["low"]
    assert counter.lengths == [4, 4, 4]
    figures = [row[k] for k in ("return", "mean_rate_bps", "lost_frames", "switches")]
    close(figures, [20 / 5, 15e3, 0, 0])


@pytest.mark.parametrize(
    ("task", "names"),
    [
        ("quality", ["greedy", "calibrated"]),
        ("budget", ["greedy", "pacing", "lyapunov", "mpc", "calibrated"]),
    ],
)
def test_causal_references_lie_between_the_constant_and_the_oracle(task, names):
    rows = benchmark(task=task, episodes=100, frames=50)["policies"]
    assert list(rows) == ["oracle", "constant", "robust", *names, "random"]
    assert rows["robust"]["lost_frames"] == 0
    for name in names:
        assert 0 < rows[name]["score_ci95"][0] < rows[name]["score_ci95"][1] < 1


@pytest.mark.parametrize("name", ["greedy", "pacing", "lyapunov", "mpc"])
def test_references_use_only_the_observations(name):
    env = gym.make(BUDGET, scenario="cell", frames=25)
    live, blind = load_policy(name, env), load_policy(name, env)
    seen = []
    steps = play(env, lambda observation: seen.append(observation) or live(observation), seed=1)
    play(env, live, seed=2)  # the env is now somewhere else
    assert [blind(observation) for observation in seen] == [step[4]["level"] for step in steps]


def test_constant_is_the_best_level_on_the_tuning_seeds():
    env = gym.make(QUALITY, scenario="cell", frames=20)
    returns = [
        sum(total(play(env, lambda _, n=n: n, seed)) for seed in seeds.tuning_seeds(32))
        for n in range(6)
    ]
    assert load_policy("constant", env)(None) == np.argmax(returns)


@pytest.mark.parametrize(
    ("env_id", "kind", "rule"),
    [
        (QUALITY, QualityRehearsal, heuristics.QualityGreedy),
        (BUDGET, BudgetRehearsal, heuristics.Lyapunov),
    ],
)
def test_a_rehearsal_earns_what_the_env_pays(env_id, kind, rule):
    env = gym.make(env_id, scenario="cell", frames=23, energy_budget_j=0.1).unwrapped
    rehearsal = kind(env.world, first_keys(np.arange(20, dtype=np.uint64)))
    forecaster = Forecaster(env.world, env.observation_layout)
    known = list(map(forecaster.energies, rehearsal.unlimited_observations()))
    for end in (0, -1):
        parameters = {name: values[end] for name, values in rule.grid.items()}
        policy, energies = rule(forecaster, **parameters), iter(known)
        rehearsed = rehearsal.total_return(lambda seen, p=policy, e=energies: p(seen, next(e)))
        close(rehearsed, sum(total(play(env, rule.bind(env, **parameters), s)) for s in range(20)))


def test_the_forecast_recovers_the_present_frames_energy():
    env = gym.make(QUALITY, scenario="cell")
    outlook = Forecaster(env.unwrapped.world, env.unwrapped.observation_layout).outlook(
        env.reset(seed=5)[0]
    )
    state, scenario = env.unwrapped.state, env.unwrapped.scenario
    view = state.yaw_deg, state.pitch_deg, state.gains
    energy_j = [tm.solve_frame(env, *view, rate_bps=rate).energy_j for rate in scenario.ladder_bps]
    close(outlook.present[0] * scenario.energy_limit_j, energy_j, 1e-5)


@pytest.mark.parametrize(("scenario", "least"), [("cell", 0.92), ("paper", 0.97)])
def test_first_order_is_its_formula_and_nearly_optimal(scenario, least):
    env = gym.make(ENERGY, scenario=scenario)
    action = load_policy("first_order", env)(env.reset(seed=0)[0])
    state, settings = env.unwrapped.state, env.unwrapped.scenario
    x = state.loads.sum() * settings.rate_bps * np.log(2) / settings.bandwidth_hz
    d = np.log(state.gains) - np.average(np.log(state.gains), weights=state.loads)
    scale = env.unwrapped.action_scale
    wanted = state.loads * np.exp(np.clip(-d * (np.exp(-x) - 1 + x) / x**2, -scale, scale))
    played = state.loads * np.exp(scale * action)
    close(played / played.sum(), wanted / wanted.sum(), 1e-5)
    assert least < benchmark(scenario=scenario)["policies"]["first_order"]["score"] < 1


def test_a_users_policy_keeps_a_name_that_a_reference_has():
    rows = benchmark({"first_order": lambda _: np.zeros(8)}, episodes=2)["policies"]
    assert abs(rows["first_order"]["score"]) < 1e-9 < rows["first_order (reference)"]["score"]


def test_plug_in_models_reach_the_benchmark():
    models = {"channel_model": FixedGains([1e-6, 1e-7]), "view_model": FixedViews([5, 75], 45)}
    options = {"scenario": "paper", "viewers": 2, "frames": 5, "episodes": 2} | models
    best = tm.solve_frame("paper", [5, 75], [45, 45], [1e-6, 1e-7])
    close(benchmark(**options)["policies"]["oracle"]["energy_j"], best.energy_j)
    assert "robust" not in benchmark(task="quality", **options)["policies"]


@pytest.mark.parametrize(
    ("policies", "error", "message"),
    [
        (["orcale"], ValueError, "Did you mean 'oracle'"),
        (["pacing"], ValueError, "is for --task budget"),
        (["runs/absent"], FileNotFoundError, "no run at runs/absent"),
        (["no_such_module:act"], ValueError, "cannot load the policy"),
        (["math:pi"], ValueError, "must map an observation to an action"),
        ({"oracle": print}, ValueError, "belongs to a reference policy"),
        ([print], ValueError, "give each function or model a name"),
        ({"broken": lambda o: o + np.zeros(3)}, RuntimeError, "policy .* failed: operands"),
        ({"short": lambda _: np.zeros(2)}, ValueError, r"shape \(8,\)"),
    ],
)
def test_a_bad_policy_is_named(policies, error, message):
    with pytest.raises(error, match=message):
        benchmark(policies, episodes=1, frames=2)
