"""The figures of docs/results/speed.md. Run it with `make bench` on a quiet machine."""

import itertools
import json
import os
import platform
import subprocess
import sys
import tempfile
import time

import gymnasium as gym
import numpy as np
from kernel_profile import profile
from rivals import LINK, conic_solver, levels_by_highs, papers_method
from timing import compare, median_rate, stepper

import tilemcast_env as tm
from tilemcast_agents import load_policy

ENERGY, QUALITY, BUDGET, MULTI_QUALITY, DELAYED = IDS = [
    f"TileMcast/{task}-v0" for task in ("Energy", "Quality", "Budget", "MultiQuality", "Delayed")
]
FIRST_STEP = (
    f"import gymnasium as g, tilemcast_env; e = g.make({ENERGY!r}); e.reset(); e.step([0] * 3)"
)
# Linux's VmHWM, since getrusage would report this parent's peak if that is the higher.
PEAK_MEMORY = """
import json, pathlib, re, sys, gymnasium as gym, tilemcast_env
envs = gym.make_vec(sys.argv[1], 1024, **json.loads(sys.argv[2]))
envs.reset(seed=0)
status = pathlib.Path("/proc/self/status")
for steps in (200, 1800):
    for _ in range(steps):
        envs.step(envs.action_space.sample())
    peak = status.exists() and re.search(r"VmHWM:\\s*(\\d+)", status.read_text())
    print(round(int(peak[1]) * 1024 / 1e6) if peak else "-")
"""


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(*titles):
    print()
    row(*titles)
    row("---", *["--:"] * (len(titles) - 1))


def single(env_id=ENERGY, steps=200, **options):
    return stepper(gym.make(env_id, **options), steps)


def vector(env_id=ENERGY, envs=1024, action=None, **options):
    return stepper(gym.make_vec(env_id, envs, **options), 101, action)


def solvers(states, gains_of):
    """Jobs for `solve` and its two rivals, on the same three-group states."""
    rng = np.random.default_rng(0)
    tiles = rng.integers(10, 121, (states, 3)).astype(float)
    gains = gains_of(rng, tiles.shape)
    best_j = tm.solve(tiles, gains, **LINK).energy_j

    def one_at_a_time(method):
        np.testing.assert_allclose(list(map(method, tiles[:20], gains)), best_j[:20], rtol=1e-5)
        states = itertools.cycle(zip(tiles, gains, strict=True))
        return lambda: np.size(method(*next(states)))

    def batch():
        return tm.solve(tiles, gains, **LINK).energy_j.size

    return batch, one_at_a_time(papers_method), one_at_a_time(conic_solver(3))


def python(*arguments, env=None):
    command = [sys.executable, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True, env=env).stdout


def starts(*arguments, tuned="off"):
    """`tuned` is the cache of tuned parameters. Without one, each start is a first call."""
    return lambda: python(*arguments, env=os.environ | {"TILEMCAST_CACHE": tuned}) is not None


def cold_start():
    with tempfile.TemporaryDirectory() as cache:
        return python("-c", FIRST_STEP, env=os.environ | {"NUMBA_CACHE_DIR": cache}) is not None


def decisions(name):
    env = gym.make(ENERGY, scenario="cell")
    observation, _ = env.reset(seed=0)
    policy = load_policy(name, env) if name != "oracle" else lambda _: env.unwrapped.oracle_action()
    return lambda: len([policy(observation) for _ in range(50)])


def show_pairs(title, pairs, rounds=9):
    """Only the ratio, since a rate measured here would be a second figure for the same thing."""
    table(title, "ratio")
    for name, first, second in pairs:
        ratio = compare(first, second, rounds)[-1]
        row(name, f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}")


def against_others():
    two_gains, _, conic = solvers(20_000, lambda rng, shape: rng.choice([0.5e-6, 1.5e-6], shape))
    spread, bisection, _ = solvers(500_000, lambda rng, shape: 10 ** rng.uniform(-8, -4, shape))
    pendulum, cart_pole = single("Pendulum-v1"), vector("CartPole-v1")
    pairs = [
        ("one Energy env on `paper` / Pendulum-v1", single(), pendulum),
        ("one Budget env on `cell` / Pendulum-v1", single(BUDGET, scenario="cell"), pendulum),
        (
            "one Energy env on `paper` / mobile-env small",
            single(),
            single("mobile_env:mobile-small-central-v0", 20),
        ),
        ("1,024 Energy envs on `paper` / CartPole-v1", vector(), cart_pole),
        ("1,024 Energy envs on `cell` / CartPole-v1", vector(scenario="cell"), cart_pole),
        ("`solve` on 500,000 spread states / the paper's bisection", spread, bisection),
        ("`solve` on 20,000 states of two gains / the same", two_gains, bisection),
        ("the same / CVXPY with Clarabel", two_gains, conic),
    ]
    show_pairs("ours / theirs", pairs)


def against_energy():
    cell, level_2 = vector(scenario="cell"), np.full(1024, 2)
    pairs = [
        ("Budget frames at level 2 / Energy, on `paper`", vector(BUDGET, action=level_2), vector()),
        ("Budget frames at random levels / Energy, on `paper`", vector(BUDGET), vector()),
        (
            "Quality frames / Energy, on `cell`",
            vector(QUALITY, action=level_2, scenario="cell"),
            cell,
        ),
        ("MultiQuality turns / Energy, on `cell`", vector(MULTI_QUALITY), cell),
        ("Delayed / Energy, on `cell`", vector(DELAYED), cell),
        ("sphere / rectangle, on `cell`", vector(scenario="cell", viewport="sphere"), cell),
        ("100 / 1,000 viewers, one env", single(viewers=100), single(viewers=1000)),
        (
            "100 / 1,000 viewers, 64 envs",
            vector(envs=64, viewers=100),
            vector(envs=64, viewers=1000),
        ),
    ]
    show_pairs("1,024 envs unless stated", pairs)


def waits():
    """These are ratios of rates, so the wait in question comes second."""
    imports = starts("-c", "import gymnasium, numba, scipy")
    command = ["-m", "tilemcast_agents", "benchmark"]
    tuned = tempfile.TemporaryDirectory()  # filled by the call that warms up
    run = tempfile.TemporaryDirectory()
    pairs = [
        ("bare imports / first step, warm", imports, starts("-c", FIRST_STEP)),
        ("bare imports / first step, empty kernel cache", imports, cold_start),
        (
            "`benchmark` / `benchmark --task budget`, first call",
            starts(*command),
            starts(*command, "--task", "budget"),
        ),
        (
            "`benchmark` / `benchmark --task delayed`, first call",
            starts(*command),
            starts(*command, "--task", "delayed"),
        ),
        (
            "`benchmark` / `benchmark --task delayed`, repeated",
            starts(*command),
            starts(*command, "--task", "delayed", tuned=tuned.name),
        ),
        (
            "`benchmark` / `train`",
            starts(*command),
            starts("-m", "tilemcast_agents", "train", "--overwrite", "--out", run.name),
        ),
        (
            "`oracle_action()` / `pretrained`, on Energy",
            decisions("oracle"),
            decisions("pretrained"),
        ),
    ]
    with tuned, run:
        show_pairs("how many times longer the second takes", pairs, rounds=3)


def every_task():
    table(
        "steps a second; for 1,024 envs of Quality and Budget, frames",
        "one env, `paper`",
        "one env, `cell`",
        "1,024, `paper`",
        "1,024, `cell`",
    )
    for env_id in IDS:
        jobs = [
            make(env_id, scenario=name) for make in (single, vector) for name in ("paper", "cell")
        ]
        row(env_id, *(f"{median_rate(job):,.0f}" for job in jobs))


def kernels():
    jobs = {f"Energy, `{name}`": vector(scenario=name) for name in ("paper", "cell")}
    jobs |= {"one Budget env, `cell`": single(BUDGET, 2000, scenario="cell")}
    jobs |= {"MultiQuality": vector(MULTI_QUALITY), "Delayed": vector(DELAYED)}
    table("on one thread", "where a step's time goes")
    for name, job in jobs.items():
        shares = profile(job)
        largest = (f"{kernel} {share:.0%}" for kernel, share in shares.items() if share >= 0.03)
        row(name, ", ".join(largest))


def frames_of(viewers, count):
    envs = gym.make_vec(MULTI_QUALITY, count, viewers=viewers)
    envs.reset(seed=0)
    state = envs.state
    return list(zip(state.yaw_deg, state.pitch_deg, state.gains, strict=True))


def level_search():
    cell, frames = tm.load_scenario("cell"), frames_of(8, 20)
    ours = [tm.solve_levels(cell, *frame).reward for frame in frames]
    start_s = time.perf_counter()
    theirs = [levels_by_highs(cell, *frame) for frame in frames]
    highs_rate = len(frames) / (time.perf_counter() - start_s)
    # Its linear limits let a little through that does not fit, so it may earn more.
    assert min(np.subtract(theirs, ours)) > -1e-6
    assert np.median(np.subtract(theirs, ours)) < 1e-6
    rate = median_rate(lambda: len([tm.solve_levels(cell, *frame) for frame in frames]))
    table("8 viewers", "ratio")
    row("`solve_levels` / HiGHS", f"{rate / highs_rate:,.0f}")

    table("viewers", "frames", "proven", "mean (ms)", "slowest (ms)", "mean gap to the bound")
    tm.solve_levels(cell, *frames_of(16, 1)[0])  # compiles what only larger crowds need
    for viewers, count in ((16, 1000), (24, 200), (40, 100), (48, 50), (64, 40), (128, 8)):
        plans, times_ms = [], []
        for frame in frames_of(viewers, count):
            start_s = time.perf_counter()
            plans.append(tm.solve_levels(cell, *frame))
            times_ms.append(1e3 * (time.perf_counter() - start_s))
        gap = np.mean([plan.upper_bound - plan.reward for plan in plans])
        times = (f"{value:,.1f}" for value in (np.mean(times_ms), max(times_ms)))
        row(viewers, f"{count:,}", f"{sum(plan.exact for plan in plans):,}", *times, f"{gap:.2g}")


def sizes():
    """Without the sizes that `every_task` gives."""
    table("viewers", "one env (steps/s)", "64 envs (steps/s)")
    for viewers in (1, 10, 30, 100, 300, 1000):
        jobs = single(viewers=viewers), vector(envs=64, viewers=viewers)
        row(f"{viewers:,}", *(f"{median_rate(job):,.0f}" for job in jobs))
    table("envs", "`paper` (steps/s)", "`cell` (steps/s)")
    for envs in (4, 16, 64, 256, 4096, 16384):
        jobs = vector(envs=envs), vector(envs=envs, scenario="cell")
        row(f"{envs:,}", *(f"{median_rate(job):,.0f}" for job in jobs))


def oracle_times():
    table("Budget oracle on `cell`, segments", "mean (s)", "slowest of 20 (s)")
    for segments in (30, 300, 2000):
        env, times_s = gym.make(BUDGET, scenario="cell", frames=5 * segments).unwrapped, []
        for seed in range(20):
            env.reset(seed=seed)
            start_s = time.perf_counter()
            env.oracle_return()
            times_s.append(time.perf_counter() - start_s)
        row(f"{segments:,}", f"{np.mean(times_s):.3f}", f"{max(times_s):.3f}")


def memory():
    table("1,024 envs, peak", "after 200 steps (MB)", "after 2,000 (MB)")
    for env_id in (ENERGY, BUDGET):
        for keyword, name in (("scenario", "stadium"), ("suite", "varied")):
            row(f"{env_id}, `{name}`", *peak_memory(env_id, **{keyword: name}))


def peak_memory(env_id, **options):
    return python("-c", PEAK_MEMORY, env_id, json.dumps(options)).split()


def tile_sizes():
    """With a made-up video of MANSY's shape, 60 chunks of 8 x 8 tiles. Run alone, by its name."""
    with tempfile.TemporaryDirectory() as folder:
        places = np.indices((60, 8, 8)).reshape(3, -1).T
        sizes = np.random.default_rng(0).lognormal(9, 0.5, len(places))
        path, header = f"{folder}/sizes.csv", "time_s,row,column,bytes"
        np.savetxt(path, np.column_stack([places, sizes]), "%d", ",", header=header, comments="")
        pairs = [
            (name, vector(name, scenario="cell", tile_sizes=path), vector(name, scenario="cell"))
            for name in IDS
        ]
        show_pairs("1,024 envs on `cell`, with tile sizes / without", pairs)
        table("1,024 Energy envs on `cell`, peak", "after 200 steps (MB)", "after 2,000 (MB)")
        row("without tile sizes", *peak_memory(ENERGY, scenario="cell"))
        row("with them", *peak_memory(ENERGY, scenario="cell", tile_sizes=path))
    imports = starts("-c", "import gymnasium, numba, scipy")
    first_start = (
        "bare imports / first step without sizes, empty kernel cache",
        imports,
        cold_start,
    )
    show_pairs("how many times longer the second takes", [first_start], rounds=3)


def suites():
    pairs = [(name, vector(name, suite="varied"), vector(name, scenario="cell")) for name in IDS]
    show_pairs("1,024 envs, `varied` / `cell`", pairs)


if __name__ == "__main__":
    print(platform.machine(), f"{os.cpu_count()} cores, Python {platform.python_version()}")
    every = (memory, against_others, against_energy, waits, every_task, kernels, sizes, tile_sizes)
    parts = {part.__name__: part for part in (*every, suites, oracle_times, level_search)}
    for name in sys.argv[1:] or parts:
        parts[name]()
