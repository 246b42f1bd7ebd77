import numpy as np
import pytest

import tilemcast_env as tm
from support import close

LINK = {"bandwidth_hz": 1e7, "frame_s": 0.1, "noise_w": 1e-9}


@pytest.mark.parametrize("limit_j", [1e-40, 1e-9, 0.1, 1e9, 1e100, 1e280])
@pytest.mark.parametrize("decades", [0, 4, 20])
def test_solve_at_the_best_rate_spends_the_limit(limit_j, decades):
    rng = np.random.default_rng(0)
    tiles = rng.integers(0, 200, (60, 7)) * 10.0 ** rng.integers(-3, 2, (60, 7))
    gains = 1e-6 * 10 ** rng.uniform(-decades / 2, decades / 2, tiles.shape)
    rates_bps = tm.best_rate(tiles, gains, energy_limit_j=limit_j, **LINK)
    for state, rate_bps in enumerate(rates_bps):
        close(tm.solve(tiles[state], gains[state], rate_bps=rate_bps, **LINK).energy_j, limit_j)
        assert tm.best_rate(tiles[state], gains[state], energy_limit_j=limit_j, **LINK) == rate_bps


def test_equal_gains_give_lemma_5_and_shapes_broadcast():
    rates_bps = tm.best_rate([[[100, 230]], [[0, 0]]], [[5e-7] * 2] * 3, energy_limit_j=0.1, **LINK)
    close(rates_bps, [[tm.max_rate("paper")] * 3, [np.inf] * 3])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"energy_limit_j": 0}, "energy_limit_j must be positive"),
        ({"tiles": [1, -1]}, "tiles must not be negative"),
        ({"gains": [1e-6]}, "last axis"),
        ({"energy_limit_j": 1e-100, "gains": [1e-40, 1e-40]}, "underflows"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        tm.best_rate(**{"tiles": [1, 2], "gains": [1e-6] * 2, "energy_limit_j": 1} | LINK | changes)
