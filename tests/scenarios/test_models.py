import numpy as np
import pytest
from scipy import stats

from support import close, reference
from tilemcast_agents import benchmark
from tilemcast_env.envs.seeding import first_keys
from tilemcast_env.scenarios.feed import Feed, whole_episodes
from tilemcast_env.scenarios.world import make_world


def sample(scenario, episodes=300, **changes):
    """Yaw, pitch and gains, each (episodes, frames, viewers)."""
    world = make_world(scenario, **changes)
    feed = whole_episodes(world, first_keys(np.arange(episodes, dtype=np.uint64)))
    tables = (*world.geometry.angles_deg(feed.directions), feed.gains)
    return [table.reshape(episodes, world.scenario.frames, -1) for table in tables]


def lag_correlation(values, lag=1):
    return np.corrcoef(values[:, lag:].ravel(), values[:, :-lag].ravel())[0, 1]


def test_the_papers_draws_are_zipf_and_independent():
    yaw_deg, pitch_deg, gains = sample("paper")
    rank = np.rint((yaw_deg + 175) / 10).astype(int) * 2 + (pitch_deg < 0)
    law = stats.zipfian(0.8, 72).pmf(np.arange(1, 73))
    assert stats.chisquare(np.bincount(rank.ravel()), law * rank.size).pvalue > 0.001
    assert set(gains.ravel()) == {0.5e-6, 1.5e-6}
    assert stats.binomtest((gains > 1e-6).sum(), gains.size).pvalue > 0.001
    assert abs(lag_correlation(rank)) < 0.015
    assert abs(np.corrcoef(rank.ravel(), gains.ravel())[0, 1]) < 0.015
    assert abs(np.corrcoef(rank[..., 0].ravel(), rank[..., 1].ravel())[0, 1]) < 0.025


def test_sampled_episodes_approach_the_papers_exact_means():
    [exact] = [r for r in reference("paper")["figure_2a_mean_energy_j"] if r["zipf"] == 0.8]
    rows = benchmark(scenario="paper", episodes=400)["policies"]
    close(rows["oracle"]["energy_j"], exact["optimal"], 0.01)
    close(rows["unicast"]["energy_j"], exact["unicast"], 0.01)


def test_synthetic_heads_move_like_real_ones():
    fine = {"yaw_directions": 1440, "pitch_directions": 90, "columns": 1, "rows": 1}
    yaw_deg, pitch_deg, _ = sample("cell", **fine)
    speed_deg_s = np.abs((np.diff(yaw_deg, axis=1) + 180) % 360 - 180) / 0.1
    close(np.percentile(speed_deg_s, [50, 90]), [16, 87], 0.12)
    assert pitch_deg.mean() == pytest.approx(3, abs=0.7)
    assert pitch_deg.std() == pytest.approx(10, abs=1.5)
    together = np.abs(np.exp(1j * np.radians(yaw_deg)).mean(axis=2)).mean()
    assert 0.5 < together < 0.7  # eight independent viewers would give 0.31


def test_path_loss_shadowing_and_fading_have_their_laws():
    def gains(**channel):  # the same seeds, so that ratios isolate one factor
        wide = {"fade_margin_db": 90, "dynamic_range_db": 200}
        return sample("cell", channel=wide | channel)[2]

    level = {"path_loss_exponent": 0, "gain_at_1m_db": 0}
    fading = gains(**level, shadowing_db=0)
    close([fading.min(), fading.max()], [0.01, 10])
    assert stats.kstest(fading[:, -1].ravel(), "expon").statistic < 0.035
    assert lag_correlation(fading) == pytest.approx(np.exp(-2 / 3), abs=0.02)

    square_m2 = (gains(shadowing_db=0) / fading / 1e-4) ** (-2 / 3.5)
    assert stats.kstest(square_m2[:, 0].ravel(), stats.uniform(100, 2400).cdf).pvalue > 0.001
    close(square_m2[:, 0], square_m2[:, -1])

    shadow_db = 10 * np.log10(gains(**level) / fading)
    assert stats.kstest(shadow_db[:, -1].ravel(), stats.norm(0, 6).cdf).pvalue > 0.001
    assert lag_correlation(shadow_db, 10) == pytest.approx(np.exp(-1 / 4), abs=0.02)

    held_db = 10 * np.log10(sample("cell")[2] / (1e-4 * 50**-3.5))
    close([held_db.min(), held_db.max()], [-25, 18])


@pytest.mark.parametrize("scenario", ["paper", "cell"])
@pytest.mark.parametrize("block", [1, 7])
def test_the_block_size_changes_no_frame(scenario, block):
    world, keys = make_world(scenario, frames=21), np.array([5], np.uint64)
    whole, feed = whole_episodes(world, keys), Feed(world, 1, block)
    feed.restart(np.arange(1), keys)
    for start in range(0, 21, block):
        feed.frame[:], feed.stale[:] = start, True
        feed.refill()
        np.testing.assert_array_equal(feed.gains, whole.gains[start : start + block])
        np.testing.assert_array_equal(feed.directions, whole.directions[start : start + block])


@pytest.mark.parametrize("scenario", ["cell", "stadium"])
def test_there_is_something_to_learn(scenario):
    rows = benchmark(scenario=scenario, episodes=60)["policies"]
    assert rows["equal_per_tile"]["energy_ratio"] >= 1.5
