import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tilemcast_env as tm
from support import close, reference, seeded
from tilemcast_env.physics.loads import loads_of
from tilemcast_env.physics.schemes import SCHEMES, scheme_energy_j
from tilemcast_env.physics.sizes import frame_table
from tilemcast_env.scenarios.world import make_world

PAPER = make_world("paper")


def batch_energy(scheme, yaw_deg, pitch_deg, gains):
    directions = PAPER.geometry.snap([yaw_deg], [pitch_deg])
    return scheme_energy_j(
        scheme, PAPER.masks, frame_table(directions, np.array([gains]), None), PAPER.nats, 1e-9, 0.1
    )[0]


def random_frame(seed, viewers):
    rng = np.random.default_rng(seed)
    gains = 10 ** rng.choice(rng.uniform(-8, -5, viewers), viewers)  # with ties
    return rng.uniform(-180, 180, viewers), rng.uniform(-90, 90, viewers), gains


@pytest.mark.parametrize("case", reference("frames"))
def test_reference_frames(case):
    frame = case["yaw_deg"], case["pitch_deg"], case["gains"]
    best = tm.solve_frame("paper", *frame)
    expected = sorted(case["groups"], key=lambda group: group["viewers"])
    assert [(list(g.viewers), len(g.tiles)) for g in best.groups] == [
        (g["viewers"], g["tiles"]) for g in expected
    ]
    close(best.time_s, [group["time_s"] for group in expected])
    close(best.power_w, [group["power_w"] for group in expected])
    for scheme, energy_j in case["energy_j"].items():
        close(tm.solve_frame("paper", *frame, scheme=scheme).energy_j, energy_j)
        close(batch_energy(scheme, *frame), energy_j)


@seeded
@given(st.integers(0, 10**6), st.integers(1, 70), st.sampled_from(SCHEMES))
def test_merging_groups_and_reordering_viewers_change_no_energy(seed, viewers, scheme):
    frame = random_frame(seed, viewers)
    unmerged_j = tm.solve_frame("paper", *frame, scheme=scheme).energy_j
    order = np.random.default_rng(seed).permutation(viewers)
    close(batch_energy(scheme, *frame), unmerged_j, 1e-11)
    close(batch_energy(scheme, *(values[order] for values in frame)), unmerged_j, 1e-11)


@pytest.mark.parametrize("viewers", [1, 3, 8, 64, 128, 129, 1000])
@pytest.mark.parametrize("fov_deg", [1, 100])
def test_each_tile_is_charged_to_its_weakest_viewer(viewers, fov_deg):
    world = make_world("cell", fov_width_deg=fov_deg, fov_height_deg=fov_deg, margin_deg=0)
    yaw_deg, pitch_deg, gains = random_frame(viewers, viewers)
    needs = tm.needed_tiles(world.scenario, yaw_deg, pitch_deg).reshape(viewers, -1)
    weakest = np.where(needs, gains[:, None], np.inf).argmin(axis=0)[needs.any(axis=0)]
    directions = world.geometry.snap([yaw_deg], [pitch_deg])
    loads = loads_of(world.masks, frame_table(directions, gains[None], None))
    np.testing.assert_array_equal(loads[0], np.bincount(weakest, minlength=viewers))


@pytest.mark.parametrize("seed", range(6))
def test_cvxpy_agrees_on_the_unmerged_problem(seed):
    """Subproblem 1 with a rate constraint for every viewer of every group."""
    yaw_deg, pitch_deg, gains = random_frame(seed, 2 + seed)
    groups = tm.partition(tm.needed_tiles("paper", yaw_deg, pitch_deg))
    share, energy = cp.Variable(len(groups), nonneg=True), cp.Variable(len(groups), nonneg=True)
    constraints = [cp.sum(share) <= 1] + [
        -cp.rel_entr(share[i], share[i] + energy[i] * gains[k] / gains.min())
        >= len(group.tiles) * 30561 * np.log(2) / 1e7
        for i, group in enumerate(groups)
        for k in group.viewers
    ]
    least = cp.Problem(cp.Minimize(cp.sum(energy)), constraints).solve(solver=cp.CLARABEL)
    close(batch_energy("optimal", yaw_deg, pitch_deg, gains), least * 1e-10 / gains.min(), 1e-5)


def test_a_partition_holds_each_needed_tile_once():
    needs = tm.needed_tiles("cell", *random_frame(0, 100)[:2])
    groups, needs = tm.partition(needs), needs.reshape(100, -1)
    assert sorted(t for g in groups for t in g.tiles) == np.flatnonzero(needs.any(axis=0)).tolist()
    for group in groups:
        assert {tuple(np.flatnonzero(needs[:, t])) for t in group.tiles} == {group.viewers}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tm.solve_frame("paper", [0, 1], [0], [1, 1]), "one value for each viewer"),
        (lambda: tm.solve_frame("paper", [0], [0], [1], scheme="unicst"), "Did you mean 'unicast'"),
        (
            lambda: tm.solve_frame("paper", [0], [0], [1], scheme="equal_per_tile", rate_bps=1e9),
            "overflows",
        ),
        (lambda: tm.needed_tiles("paper", np.nan, 0), "yaw_deg.*NaN"),
        (lambda: tm.needed_tiles("paper", 0, 91), "pitch_deg must lie between -90 and 90"),
        (lambda: tm.needed_tiles("paper", [0, 1], [0, 1, 2]), r"shape \(2,\).*shape \(3,\)"),
        (lambda: tm.partition(tm.needed_tiles("paper", 0, 45)), "needs must have shape"),
        (lambda: tm.partition([[[0.5, np.nan]]]), "only True and False"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
