import mpmath
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tilemcast_env as tm
from support import LINK, close, reference, seeded
from tilemcast_env.kernels.vector_math import exp, exp_remainder, expm1, log
from tilemcast_env.physics.allocation import write_least_energy


@st.composite
def problems(draw):
    groups = draw(st.integers(1, 12))
    tiles = np.array(draw(st.lists(st.integers(1, 200), min_size=groups, max_size=groups)))
    levels = draw(st.lists(st.floats(-18, -3), min_size=groups, max_size=groups))
    bits_per_hz = 10 ** draw(st.floats(-10, 2))
    return tiles, 10 ** np.array(levels), LINK | {"rate_bps": bits_per_hz * 1e7 / tiles.sum()}


def energy_of(tiles, gains, time_s, link):
    """Lemma 1, written out."""
    bits = tiles * link["rate_bps"] * link["frame_s"] / (link["bandwidth_hz"] * time_s)
    with np.errstate(over="ignore"):
        return np.sum(time_s * link["noise_w"] / gains * np.expm1(bits * np.log(2)))


@pytest.mark.parametrize("case", reference("allocations"))
def test_reference_allocations(case):
    best = tm.solve(**{name: value for name, value in case.items() if name != "expected"})
    for name, expected in case["expected"].items():
        close(getattr(best, name), expected)


@seeded
@given(problems())
def test_kkt_conditions(problem):
    tiles, gains, link = problem
    best = tm.solve(tiles, gains, **link)
    close(best.time_s.sum(), link["frame_s"], 1e-13)
    close(best.energy_j, energy_of(tiles, gains, best.time_s, link), 1e-12)
    with mpmath.workdps(60):
        for size, gain, time_s in zip(tiles.tolist(), gains, best.time_s, strict=True):
            x = mpmath.log(2) * size * link["rate_bps"] * link["frame_s"] / (1e7 * time_s)
            price = link["noise_w"] / gain * ((x - 1) * mpmath.exp(x) + 1)
            close(float(price), best.multiplier)


@seeded
@given(problems())
def test_lemma_3_equality_and_bounds(problem):
    tiles, gains, link = problem

    def closed_form(gain):
        return energy_of(tiles.sum(), gain, link["frame_s"], link)

    close(tm.solve(tiles, np.full(len(tiles), gains[0]), **link).energy_j, closed_form(gains[0]))
    energy_j = tm.solve(tiles, gains, **link).energy_j
    assert closed_form(gains.max()) * (1 - 1e-12) <= energy_j
    assert energy_j <= closed_form(gains.min()) * (1 + 1e-12)


@seeded
@given(problems(), st.integers(0, 1000), st.floats(-4, 0))
def test_no_other_times_do_better(problem, seed, log_noise):
    tiles, gains, link = problem
    best = tm.solve(tiles, gains, **link)
    times = best.time_s * np.exp(np.random.default_rng(seed).normal(0, 10**log_noise, len(tiles)))
    times *= link["frame_s"] / times.sum()
    assert energy_of(tiles, gains, times, link) >= best.energy_j * (1 - 1e-12)


def test_it_converges_on_extreme_spreads_and_loads():
    rng = np.random.default_rng(0)
    for _ in range(150):
        tiles = 10 ** rng.uniform(0, rng.uniform(0, 10), (64, rng.integers(1, 20)))
        tiles /= tiles.sum(axis=1, keepdims=True)
        spread = rng.uniform(0, 50)
        gains = 10 ** rng.uniform(-spread, spread, tiles.shape)
        best = tm.solve(tiles, gains, **LINK | {"rate_bps": 10 ** rng.uniform(-10, 9.5)})
        close(best.time_s.sum(axis=1), 0.1, 1e-12)
        assert (best.energy_j > 0).all()


@pytest.mark.parametrize("threads", ["1", "2", "5"])
def test_a_state_in_a_batch_equals_that_state_alone(threads, monkeypatch):
    monkeypatch.setenv("TILEMCAST_THREADS", threads)
    rng = np.random.default_rng(1)
    tiles = rng.integers(0, 3, (4, 5001, 4)) * 50
    gains = 10 ** rng.uniform(-10, -5, tiles.shape)
    batch = tm.solve(tiles, gains, **LINK)
    assert batch.energy_j.shape == batch.multiplier.shape == (4, 5001)
    assert not batch.time_s[tiles == 0].any()
    assert not batch.power_w[tiles == 0].any()
    for index in zip(rng.integers(4, size=200), rng.integers(5001, size=200), strict=True):
        alone = tm.solve(tiles[index], gains[index], **LINK)
        for name, value in vars(alone).items():
            np.testing.assert_array_equal(getattr(batch, name)[index], value)


def test_no_tiles_cost_nothing_and_gains_broadcast():
    best = tm.solve([[0, 0], [3, 0]], [1e-6, 1e-7], **LINK)
    assert (best.energy_j[0], best.multiplier[0]) == (0, 0)
    close(best.time_s, [[0, 0], [0.1, 0]])
    assert isinstance(tm.solve([3], [1e-6], **LINK).energy_j, float)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tiles": [-1, 2]}, "tiles must not be negative"),
        ({"tiles": [np.nan, 2]}, "tiles.*NaN"),
        ({"tiles": ["a", "b"]}, "tiles must be real numbers"),
        ({"tiles": [1, 2, 3]}, r"shape \(3,\) and gains has shape \(2,\)"),
        ({"tiles": np.ones((3, 2)), "gains": np.ones((2, 2))}, "do not broadcast"),
        ({"gains": [0, 1]}, "gains must be positive"),
        ({"gains": [-1e-6, 1]}, "gains must be positive"),
        ({"gains": [np.inf, 1]}, "gains.*infinity"),
        ({"rate_bps": -1}, "rate_bps must be positive"),
        ({"rate_bps": [1, 2]}, "rate_bps must be one number"),
        ({"noise_w": np.nan}, "noise_w.*NaN"),
        ({"frame_s": 0}, "frame_s must be positive"),
        ({"bandwidth_hz": None}, "bandwidth_hz must be real"),
        ({"rate_bps": 1e8}, "overflows.*bit/s/Hz"),
        ({"rate_bps": 1e300, "bandwidth_hz": 1e-300}, "overflows"),
        ({"rate_bps": 1e-200}, "underflows"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        tm.solve(**{"tiles": [100, 50], "gains": [1e-6, 1e-7]} | LINK | change)


@pytest.mark.parametrize("nats", [1e-12, 1e-3, 0.3, 3, 30, 500])
@pytest.mark.parametrize("decades", [0.3, 4, 30])
def test_the_energy_alone_needs_fewer_rounds_and_is_as_exact(nats, decades):
    rng, count = np.random.default_rng(0), 5000
    tiles = 10 ** rng.uniform(-3, 0, (count, 9)) * (rng.random((count, 9)) < 0.6)
    tiles[:, 0] += 1e-3
    tiles /= tiles.sum(axis=1, keepdims=True)
    gains, energy_j = 10 ** rng.uniform(-decades / 2, decades / 2, tiles.shape), np.empty(count)
    write_least_energy(np.arange(count), np.full(count, nats), tiles, gains, 1e-9, 0.1, energy_j)
    best = tm.solve(tiles, gains, **LINK | {"rate_bps": nats * 1e7 / np.log(2)})
    close(energy_j, best.energy_j, 1e-10)


def test_vector_math_agrees_with_mpmath():
    sizes = np.concatenate([np.geomspace(1e-30, 700, 300), np.linspace(0.3, 1.1, 100)])

    @numba.njit
    def functions(x):
        return exp(x), expm1(x), exp_remainder(x), log(abs(x))

    with mpmath.workdps(100):
        for x in np.concatenate([sizes, -sizes]).tolist():
            ours = functions(x)
            close(ours[0], float(mpmath.exp(x)), 1e-15)
            close(ours[1], float(mpmath.expm1(x)), 1e-15)
            close(ours[2], float(mpmath.expm1(x) - x), 4e-15)
            close(ours[3], float(mpmath.log(abs(x))), 1e-15)
    assert functions(710.0)[1] == np.inf
