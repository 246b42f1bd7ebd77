"""The method of Guo, Cui and Liu (arXiv:1809.08767) in plain NumPy and SciPy, from top to bottom.

A server sends K viewers the tiles of a 360-degree video that each can see, one after the other
within a frame. A tile that several need is sent once, loud enough for the weakest of them.
How should the frame's time be divided to spend the least energy?

Nothing here is tuned, and only `main` uses the project: it compares the results with the env's.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import brentq
from scipy.special import lambertw

BANDWIDTH_HZ = 10e6  # B
FRAME_S = 0.1  # T
NOISE_W = 1e-9  # n0
RATE_BPS = 30_561  # D, of one tile
COLUMNS, ROWS = 30, 15  # of tiles
VIEW_DEG = 100 + 2 * 15  # wide and high: the field of view, and a margin on each side
# Where a viewer may look: 36 x 2 pairs of yaw and pitch, in degrees.
DIRECTIONS = [(yaw, pitch) for yaw in range(-175, 180, 10) for pitch in (45, -45)]


def needed_tiles(yaw_deg, pitch_deg):
    """(tiles,), row by row: True for each tile that the view's rectangle overlaps."""
    width, height = 360 / COLUMNS, 180 / ROWS
    tile_yaw = -180 + (np.arange(COLUMNS) + 0.5) * width
    tile_pitch = 90 - (np.arange(ROWS) + 0.5) * height
    yaw_apart = abs((tile_yaw - yaw_deg + 180) % 360 - 180)  # the picture wraps around
    in_columns = yaw_apart < (VIEW_DEG + width) / 2
    in_rows = abs(tile_pitch - pitch_deg) < (VIEW_DEG + height) / 2
    return np.outer(in_rows, in_columns).ravel()


def groups(needs, gains):
    """Tiles that exactly the same viewers need form a group, and are sent together.

    `needs` is (viewers, tiles), and `gains` (viewers,) is received power over sent power.
    Returns each group's members (groups, viewers), its size S in tiles (groups,), and its weakest
    gain H (groups,).
    """
    members, sizes = np.unique(needs.T[needs.any(axis=0)], axis=0, return_counts=True)
    return members, sizes, np.where(members, gains, np.inf).min(axis=1)


def power_w(sizes, weakest, time_s):
    """Lemma 1. S D T bits must arrive in the time t, so p = (n0 / H) (2^(S D T / (B t)) - 1)."""
    return NOISE_W / weakest * (2 ** (sizes * RATE_BPS * FRAME_S / (BANDWIDTH_HZ * time_s)) - 1)


def energy_j(sizes, weakest, time_s):
    """E = sum of t p over the groups."""
    return time_s @ power_w(sizes, weakest, time_s)


def optimal_time_s(sizes, weakest):
    """Lemma 2. At the optimum, one more second would save every group the same lambda joules.

    These KKT conditions give t = S D T ln 2 / (B (1 + W((lambda H / n0 - 1) / e))), with
    Lambert's W. The times shrink as lambda grows, so just one lambda makes them fill the frame.
    """
    load = sizes * RATE_BPS * np.log(2) / BANDWIDTH_HZ  # nats/s/Hz, if it had the whole frame

    def time_s(log_lambda):
        w = lambertw((np.exp(log_lambda) * weakest / NOISE_W - 1) / np.e).real
        return FRAME_S * load / (1 + w)

    # With equal time per tile all groups send x nats/s/Hz, and each has a saving -dE/dt of its own.
    # Lambda lies between the least and the greatest of those.
    x = load.sum()
    log_savings = np.log(NOISE_W / weakest * ((x - 1) * np.exp(x) + 1))
    low, high = log_savings.min() - 1, log_savings.max() + 1
    return time_s(brentq(lambda log_lambda: time_s(log_lambda).sum() - FRAME_S, low, high))


def optimal_j(needs, gains):
    """The paper's scheme: multicast, in the best times."""
    _, sizes, weakest = groups(needs, gains)
    return energy_j(sizes, weakest, optimal_time_s(sizes, weakest))


def unicast_j(needs, gains):
    """Baseline 1: the best times, but each viewer is a group, so shared tiles are sent again."""
    sizes = needs.sum(axis=1)
    return energy_j(sizes, gains, optimal_time_s(sizes, gains))


def equal_per_tile_j(needs, gains):
    """Baseline 2: multicast, but every tile gets the same time, however weak its viewers are."""
    _, sizes, weakest = groups(needs, gains)
    return energy_j(sizes, weakest, FRAME_S * sizes / sizes.sum())


def safe_rate_bps(viewers, lowest_gain, limit_j):
    """Lemma 5: the highest D at which no frame can need more than `limit_j`.

    In the worst frame all gains are the lowest, and the views cover as many tiles as they can.
    Equal gains make equal time per tile optimal (Lemma 3), so E = T (n0 / H) (2^(S D / B) - 1)
    with S the tiles of all groups. Solve that for D. Trying all views suits only a few viewers.
    """
    views = [needed_tiles(*direction) for direction in DIRECTIONS]
    most_tiles = max(
        np.any(chosen, axis=0).sum() for chosen in combinations_with_replacement(views, viewers)
    )
    return BANDWIDTH_HZ * np.log2(1 + limit_j * lowest_gain / (NOISE_W * FRAME_S)) / most_tiles


def main():
    import gymnasium as gym

    import tilemcast_env as tm

    def compare(name, here, project):
        print(f"{name:<34}{here:>16.9g}{project:>16.9g}")
        np.testing.assert_allclose(here, project, rtol=1e-9)

    print(f"{'':<34}{'this file':>16}{'the project':>16}")
    env = gym.make("TileMcast/Energy-v0", scenario="paper")
    env.reset(seed=0)
    for frame in range(4):
        state = env.unwrapped.state
        yaw_deg, pitch_deg, gains = state.yaw_deg, state.pitch_deg, state.gains
        needs = np.array([needed_tiles(*view) for view in zip(yaw_deg, pitch_deg, strict=True)])
        *_, info = env.step(np.zeros(env.action_space.shape))  # zeros are equal time per tile
        unicast = tm.solve_frame("paper", yaw_deg, pitch_deg, gains, scheme="unicast")
        compare(f"frame {frame}, optimal (J)", optimal_j(needs, gains), info["optimal_energy_j"])
        compare("  equal time per tile (J)", equal_per_tile_j(needs, gains), info["energy_j"])
        compare("  unicast (J)", unicast_j(needs, gains), unicast.energy_j)
    safe_bps = safe_rate_bps(viewers=3, lowest_gain=0.5e-6, limit_j=0.1)
    compare("safe rate (bit/s)", safe_bps, tm.max_rate("paper", energy_limit_j=0.1))


if __name__ == "__main__":
    main()
