from fractions import Fraction

import numpy as np
import py360convert
import pytest
from scipy import ndimage

import tilemcast_env as tm
from support import reference


def test_tile_counts_of_the_papers_directions():
    yaw_deg, pitch_deg = np.meshgrid(np.arange(-175, 180, 10), [45, -45], indexing="ij")
    counts = tm.needed_tiles("paper", yaw_deg, pitch_deg).sum(axis=(-2, -1))
    assert counts.ravel().tolist() == reference("paper")["tiles_by_rank"]


@pytest.mark.parametrize(
    ("columns", "rows", "across", "down", "fov"),
    [
        (30, 15, 36, 2, 100),
        (8, 4, 8, 4, 15),
        (7, 7, 7, 21, 150),
        (1, 1, 3, 3, 10),
        (12, 6, 12, 9, 30),
    ],
)
def test_rectangles_agree_with_exact_fractions(columns, rows, across, down, fov):
    grids = {"columns": columns, "rows": rows, "yaw_directions": across, "pitch_directions": down}
    scenario = tm.load_scenario(**grids, fov_width_deg=fov, fov_height_deg=fov)
    half = Fraction(fov + 30, 2)

    def overlaps(centre, count, span, turns):
        cell = Fraction(span, count)
        return [
            any(i * cell < centre + t + half and centre + t - half < (i + 1) * cell for t in turns)
            for i in range(count)
        ]

    for h, v in np.ndindex(across, down):
        x, y = Fraction(360 * (2 * h + 1), 2 * across), Fraction(180 * (2 * v + 1), 2 * down)
        expected = np.outer(overlaps(y, rows, 180, [0]), overlaps(x, columns, 360, [-360, 0, 360]))
        np.testing.assert_array_equal(
            tm.needed_tiles(scenario, float(x - 180), float(90 - y)), expected
        )


def test_angles_snap_and_wrap():
    centre = tm.needed_tiles("paper", -175, 45)
    for yaw_deg, pitch_deg in [(-179.9, 90), (180, 0.1), (185, 45), (-175 + 3600, 80), (-535, 45)]:
        np.testing.assert_array_equal(tm.needed_tiles("paper", yaw_deg, pitch_deg), centre)
    np.testing.assert_array_equal(tm.needed_tiles("paper", -175, -90), centre[::-1])


def sampled_tiles(fov_deg, yaw_deg, pitch_deg, columns=30, rows=15):
    picture = np.arange(rows * columns, dtype=np.float32).reshape(rows, columns)
    picture = picture.repeat(1500 // rows, axis=0).repeat(3000 // columns, axis=1)
    view = py360convert.e2p(
        picture[..., None], fov_deg, yaw_deg, pitch_deg, (500, 500), mode="nearest"
    )
    return np.isin(np.arange(rows * columns), view).reshape(rows, columns)


@pytest.mark.parametrize("fov_deg", [(100, 100), (130, 130), (60, 25)])
@pytest.mark.parametrize(
    "angles",
    [(5, 45), (179, 1), (-179, -33), (31, 89), (-101, -89), (177, 63), (-7, -41), (91, 25)],
)
def test_the_sphere_holds_what_py360convert_samples_and_at_most_a_rim_more(fov_deg, angles):
    size = {"fov_width_deg": fov_deg[0], "fov_height_deg": fov_deg[1], "margin_deg": 0}
    needs = tm.needed_tiles(tm.load_scenario("cell", viewport="sphere", **size), *angles)
    # A hair smaller, since a sample on a border is rounded to either side.
    seen = sampled_tiles(tuple(side - 0.01 for side in fov_deg), *angles)
    rim = ndimage.maximum_filter(seen, size=3, mode=["nearest", "wrap"])
    assert not (seen & ~needs).any()
    assert not (needs & ~rim).any()
    assert needs.sum() - seen.sum() <= 4


def test_the_rectangle_misses_tiles_that_a_headset_shows():
    headset = tm.needed_tiles(tm.load_scenario(viewport="sphere", margin_deg=0), 5, 45)
    assert headset.sum() == 127
    assert (headset & ~tm.needed_tiles("paper", 5, 45)).sum() == 43


@pytest.mark.parametrize("columns", [1, 2, 3])
def test_wide_columns_hold_the_fine_tiles_within_them(columns):
    yaw_deg, pitch_deg = np.meshgrid(np.arange(-175, 180, 10), np.arange(-85, 90, 10))
    fine, wide = (
        tm.needed_tiles(
            tm.load_scenario(viewport="sphere", pitch_directions=18, columns=n), yaw_deg, pitch_deg
        )
        for n in (30, columns)
    )
    np.testing.assert_array_equal(wide, fine.reshape(18, 36, 15, columns, -1).any(axis=-1))


def test_an_edge_on_a_meridian_or_through_a_pole_takes_no_tile_beyond():
    size = {"viewport": "sphere", "margin_deg": 0, "fov_height_deg": 90, "yaw_directions": 1}
    level = tm.load_scenario(**size, fov_width_deg=96, pitch_directions=1)
    assert tm.needed_tiles(level, 0, 0).any(axis=0).sum() == 8
    raised = tm.load_scenario(**size, columns=4, pitch_directions=2)
    assert tm.needed_tiles(raised, 0, 45)[0].tolist() == [False, True, True, False]
