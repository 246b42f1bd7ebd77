"""Long work comes back to Python in pieces of a counted size, which is where Ctrl-C is answered."""

import _thread
import signal
import threading
import typing
from concurrent.futures import CancelledError

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from numba.extending import is_jitted
from numpy.typing import NDArray
from scipy import optimize

import tilemcast_env as tm
from support import MULTI_QUALITY, close, needs_posix, run_python
from tilemcast_agents import benchmark
from tilemcast_env.kernels import threads
from tilemcast_env.physics import allocation, coverage, rate, sphere
from tilemcast_env.physics.sizes import frame_table
from tilemcast_env.tasks import multi_quality
from tilemcast_env.tasks.multi_quality import bound, search, tree, turns

LINK = {"bandwidth_hz": 1e7, "frame_s": 0.1, "noise_w": 1e-9}


@pytest.fixture
def ctrl_c():
    """A function that any thread can call to press it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def spy_on(monkeypatch, module, name, after_first=lambda: None):
    """The list of the arguments of each call."""
    calls, function, first = [], getattr(module, name), threading.Lock()

    def spy(*arguments):
        calls.append(arguments)
        result = function(*arguments)
        if first.acquire(blocking=False):
            after_first()
        return result

    monkeypatch.setattr(module, name, spy)
    return calls


def crowd(viewers, seed=0):
    env = gym.make(MULTI_QUALITY, viewers=viewers).unwrapped
    env.reset(seed=seed)
    return env, (env.state.yaw_deg, env.state.pitch_deg, env.state.gains)


def test_the_size_of_the_pieces_changes_no_result(monkeypatch):
    def results():
        rng = np.random.default_rng(0)
        tiles, gains = rng.integers(30, size=(4000, 9)), 10 ** rng.uniform(-9, -5, (4000, 9))
        yield vars(tm.solve(tiles, gains, rate_bps=3e4, **LINK))
        yield tm.best_rate(tiles, gains, energy_limit_j=0.1, **LINK)
        yield allocation.least_energy_by_rate(1.0 * tiles, gains, np.array([0.01, 0.1]), 1e-9, 0.1)
        for seed in range(4):
            env, view = crowd(20, seed)
            yield [vars(tm.solve_levels(env, *view, max_nodes=n)) for n in (50, 10**6)]
            rules = multi_quality.make_rules(env.scenario)
            table = frame_table(env.world.geometry.snap(*view[:2])[None], view[2][None], None)
            frame, _ = multi_quality.in_turn_order(env.scenario, table)
            yield multi_quality.beam(frame, rules), multi_quality.greedy(frame, rules)

    whole = list(results())
    monkeypatch.setattr(threads, "_WORK_PER_PIECE", 100)
    monkeypatch.setenv("TILEMCAST_THREADS", "3")
    assert data_equivalence(list(results()), whole, exact=True)


def test_no_kernel_gets_much_of_a_large_search_or_batch(monkeypatch):
    parts = [(bound, "_improve"), (tree, "_advance_beam"), (tree, "_walk")]
    fits, beams, walks = (spy_on(monkeypatch, *part) for part in parts)
    env, view = crowd(300)
    assert not tm.solve_levels(env, *view, max_nodes=10_000).exact
    assert max(stop - start for *_, (start, stop) in fits) <= 30
    assert max(turns for *_, turns in beams) <= 30
    assert max(visits for *_, visits in walks) <= 3000

    monkeypatch.setenv("TILEMCAST_THREADS", "1")
    batches = spy_on(monkeypatch, rate, "write_best_nats")
    tm.best_rate(np.zeros((300_000, 8)), np.ones(8), energy_limit_j=0.1, **LINK)
    assert max(tiles.size for tiles, *_ in batches) <= 1_000_000


@needs_posix
@pytest.mark.parametrize("part", [(bound, "_improve"), (tree, "_advance_beam"), (tree, "_walk")])
def test_ctrl_c_stops_the_benchmarks_threads_in_each_part(part, ctrl_c, monkeypatch):
    def press_and_wait():
        ctrl_c()
        assert threads._abandoned.get().wait(60)

    monkeypatch.setenv("TILEMCAST_THREADS", "1")
    calls = spy_on(monkeypatch, *part, press_and_wait)
    with pytest.raises(KeyboardInterrupt):
        benchmark(["common"], task="multi_quality", viewers=200, episodes=4)
    assert len(calls) == 1


def test_all_threads_of_a_pool_stop_when_its_block_is_left(monkeypatch):
    def endless():
        started.wait()
        for _ in threads.pieces(0, 2**62, 1e9):
            pass

    monkeypatch.setenv("TILEMCAST_THREADS", "3")
    started = threading.Barrier(4)
    with threads.stoppable_pool() as pool:
        jobs = [pool.submit(endless) for _ in range(3)]
        started.wait()
    assert [type(job.exception()) for job in jobs] == [CancelledError] * 3


@needs_posix
def test_an_interrupted_oracle_can_be_asked_again(ctrl_c, monkeypatch):
    env, view = crowd(24)
    spy_on(monkeypatch, tree, "_walk", ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        env.oracle_action()
    earned = sum(env.step(env.oracle_action())[1] for _ in range(24))
    close(earned, tm.solve_levels(env, *view).reward)


@needs_posix
def test_ctrl_c_does_not_wait_for_the_integer_program(ctrl_c, monkeypatch):
    answered, callers = threading.Event(), []

    def deaf(*_, **__):
        callers.append(threading.current_thread())
        ctrl_c()
        answered.wait(60)

    monkeypatch.setattr(optimize, "milp", deaf)
    coverage.largest_union.cache_clear()
    with pytest.raises(KeyboardInterrupt):
        tm.safe_rate("paper")
    assert [caller.daemon and caller.is_alive() for caller in callers] == [True]
    answered.set()


@pytest.mark.parametrize("waits_for", ["the integer program", "the oracle"])
def test_ctrl_c_is_answered_where_it_cannot_end_a_wait(waits_for, ctrl_c, monkeypatch):
    """As on Windows, `interrupt_main` only leaves word for when the main thread next runs."""
    answered, gave_up = threading.Event(), []

    def deaf(*_, **__):
        stop = threads._abandoned.get() or answered
        if not stop.wait(0.2):  # lets the main thread begin its wait
            _thread.interrupt_main()
            gave_up.append(not stop.wait(20))

    monkeypatch.setenv("TILEMCAST_THREADS", "1")
    monkeypatch.setattr(multi_quality, "best_plan", deaf)
    work = {
        "the integer program": lambda: threads.run_aside(deaf),
        "the oracle": lambda: benchmark(["common"], task="multi_quality", episodes=2),
    }
    with pytest.raises(KeyboardInterrupt):
        work[waits_for]()
    answered.set()
    assert True not in gave_up


ABANDONED = """
import signal, threading, time
from tilemcast_env.kernels.threads import run_aside

def call():
    time.sleep(0.05)
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    threading.main_thread().join()
    time.sleep(0.1)
    print("ended")

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    run_aside(call)
except KeyboardInterrupt:
    print("answered")
"""


@needs_posix
def test_an_abandoned_call_may_end_before_python_shuts_down():
    assert run_python("-c", ABANDONED).stdout.split() == ["answered", "ended"]


@pytest.mark.parametrize("module", [bound, tree, sphere])
def test_no_long_kernel_returns_what_turns_ctrl_c_into_a_system_error(module):
    for function in filter(is_jitted, vars(module).values()):
        returned = typing.get_type_hints(function.py_func)["return"]
        is_array = typing.get_origin(returned) in (np.ndarray, NDArray)  # the second from NumPy 2.5
        assert is_array or set(typing.get_args(returned)) <= {int, float}
        assert not hasattr(returned, "_fields")


def test_a_search_that_is_too_large_is_refused_before_it_begins(monkeypatch):
    monkeypatch.setattr(bound, "make_groups", None)
    env, view = crowd(search.MOST_VIEWERS + 1)
    for call in (
        env.oracle_action,
        env.oracle_return,
        lambda: tm.solve_levels(env, *view),
        lambda: benchmark(["greedy"], task="multi_quality", viewers=100_000),
    ):
        with pytest.raises(ValueError, match="at most 10,000 viewers"):
            call()


def test_a_turn_in_a_crowd_solves_only_for_those_who_add_tiles(monkeypatch):
    env = gym.make(MULTI_QUALITY, viewers=3000, action="levels").unwrapped
    env.reset(seed=0)
    state, solved = env.state, spy_on(monkeypatch, turns, "least_energies_j")
    info = env.step(np.zeros(3000))[4]
    assert max(loads.shape[1] for loads, *_ in solved) == np.count_nonzero(state.loads) + 1
    link = env.scenario.model_dump(include=set(LINK))
    alone = tm.solve(state.loads, state.gains, rate_bps=env.scenario.ladder_bps[0], **link)
    close(info["energy_j"], alone.energy_j)
