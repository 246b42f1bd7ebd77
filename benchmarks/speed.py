"""The figures of docs/performance.md. Run it with `make bench` on a quiet machine."""

import itertools
import os
import platform
import subprocess
import sys
import time

import gymnasium as gym
import mobile_env  # noqa: F401  (registers its ids)
import numpy as np
from rivals import LINK, conic_solver, papers_method
from timing import compare, median_rate, stepper

import tilemcast_env as tm

ENERGY, BUDGET = "TileMcast/Energy-v0", "TileMcast/Budget-v0"
FIRST_STEP = (
    f"import gymnasium as g, tilemcast_env; e = g.make({ENERGY!r}); e.reset(); e.step([0] * 3)"
)
# Linux's VmHWM, since getrusage would report this parent's peak if that is the higher.
PEAK_MEMORY = """
import pathlib, re, sys, gymnasium as gym, tilemcast_env
envs = gym.make_vec(sys.argv[1], 1024, scenario="stadium")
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


def solvers():
    """Jobs for `solve` and its two rivals, on the same three-group states."""
    rng = np.random.default_rng(0)
    tiles = rng.integers(10, 121, (20_000, 3)).astype(float)
    gains = rng.choice([0.5e-6, 1.5e-6], tiles.shape)
    best_j = tm.solve(tiles, gains, **LINK).energy_j

    def one_at_a_time(method):
        np.testing.assert_allclose(list(map(method, tiles[:20], gains)), best_j[:20], rtol=1e-5)
        states = itertools.cycle(zip(tiles, gains, strict=True))
        return lambda: np.size(method(*next(states)))

    def batch():
        return tm.solve(tiles, gains, **LINK).energy_j.size

    return batch, one_at_a_time(papers_method), one_at_a_time(conic_solver(3))


def python(code, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def starts(code):
    return lambda: python(code) is not None


def pairs():
    batch, bisection, conic = solvers()
    level_2 = np.full(1024, 2)
    table("ours, beside theirs", "ours (1/s)", "theirs (1/s)", "ratio", "target")
    for name, ours, theirs, target in [
        ("`gym.make`, Pendulum-v1", single(), single("Pendulum-v1"), "1"),
        ("1,024 envs, CartPole-v1", vector(), vector("CartPole-v1"), "0.25; goal 1"),
        ("`solve`, the paper's bisection", batch, bisection, "3,000"),
        ("`solve`, CVXPY with Clarabel", batch, conic, ""),
        ("`gym.make`, mobile-env small", single(), single("mobile-small-central-v0", 20), ""),
        ("100 viewers, 1,000 viewers", single(viewers=100), single(viewers=1000), "at most 15"),
        ("the same with 64 envs", vector(envs=64, viewers=100), vector(envs=64, viewers=1000), ""),
        ("Budget frames at level 2, Energy", vector(BUDGET, action=level_2), vector(), "1"),
        ("Budget frames at random levels, Energy", vector(BUDGET), vector(), "1"),
        (
            "sphere, rectangle (`cell`)",
            vector(scenario="cell", viewport="sphere"),
            vector(scenario="cell"),
            "1",
        ),
        (
            "bare imports, our first step",
            starts("import gymnasium, numba, scipy"),
            starts(FIRST_STEP),
            "at most about 2",
        ),
    ]:
        row(name, *(f"{v:,.0f}" if v >= 100 else f"{v:.3g}" for v in compare(ours, theirs)), target)


def curves():
    table("viewers", "one env (steps/s)", "64 envs (steps/s)")
    for viewers in (1, 3, 10, 30, 100, 300, 1000):
        jobs = single(viewers=viewers), vector(envs=64, viewers=viewers)
        row(f"{viewers:,}", *(f"{median_rate(job):,.0f}" for job in jobs))
    table("envs", "`paper` (steps/s)", "`cell` (steps/s)")
    for envs in (1, 4, 16, 64, 256, 1024, 4096, 16384):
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
    table("1,024 envs of `stadium`, peak", "after 200 steps (MB)", "after 2,000 (MB)")
    for env_id in (ENERGY, BUDGET):
        row(env_id, *python(PEAK_MEMORY, env_id).split())


if __name__ == "__main__":
    print(platform.machine(), f"{os.cpu_count()} cores, Python {platform.python_version()}")
    parts = {part.__name__: part for part in (memory, pairs, curves, oracle_times)}
    for name in sys.argv[1:] or parts:
        parts[name]()
