"""Other ways to find a state's least energy in joules, or a frame's best levels."""

import math

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.special import lambertw

from tilemcast_env.physics.sizes import frame_table
from tilemcast_env.tasks.multi_quality import bound, in_turn_order, make_rules
from tilemcast_env.toolkit import make_world

LINK = {"rate_bps": 30561.0, "bandwidth_hz": 1e7, "frame_s": 0.1, "noise_w": 1e-9}
NATS = LINK["rate_bps"] * math.log(2) / LINK["bandwidth_hz"]


def papers_method(tiles, gains):
    """Lemma 2 as printed: 50 rounds of bisection on lambda, with SciPy's Lambert W."""
    demand, snr = tiles * NATS, gains / LINK["noise_w"]
    price = (demand.sum() - 1) * math.exp(demand.sum()) + 1
    low, high = price / snr.max(), price / snr.min()
    for _ in range(50):
        middle = (low + high) / 2
        x = 1 + lambertw((middle * snr - 1) / math.e).real
        low, high = (middle, high) if (demand / x).sum() > 1 else (low, middle)
    return LINK["frame_s"] * (demand / x * np.expm1(x) / snr).sum()


def conic_solver(groups):
    """CVXPY with Clarabel. The problem is built once, and its parameters are reused."""
    demand, cost = cp.Parameter(groups, nonneg=True), cp.Parameter(groups, nonneg=True)
    share, above = cp.Variable(groups), cp.Variable(groups)
    constraints = [cp.ExpCone(demand, share, above), cp.sum(share) <= 1]
    problem = cp.Problem(cp.Minimize(cost @ (above - share)), constraints)

    def solve(tiles, gains):
        demand.value, cost.value = tiles * NATS, gains.min() / gains
        return problem.solve(solver=cp.CLARABEL) * LINK["frame_s"] * LINK["noise_w"] / gains.min()

    return solve


def levels_by_highs(scenario, yaw_deg, pitch_deg, gains):
    """The best return under the search's own linear limits, as an integer program.

    A binary says that a viewer takes a level. For each group of its tiles, a continuous variable
    says that it is the one who pays: it or a weaker viewer must.
    """
    rules, directions = make_rules(scenario), make_world(scenario).geometry.snap(yaw_deg, pitch_deg)
    table = frame_table(directions[None], gains[None], None)
    groups = bound.make_groups(in_turn_order(scenario, table)[0], rules)
    turns, each_level = len(gains), sparse.eye(len(rules.nats))
    turn = np.repeat(np.arange(turns), np.diff(groups.starts))
    group = groups.needed[: len(turn)]
    payers = (group[:, None] == group) & (turn[:, None] >= turn)
    takes, pays = turns * len(rules.nats), len(turn) * len(rules.nats)
    paid = sparse.hstack(
        [-sparse.kron(np.eye(turns)[turn], each_level), sparse.kron(payers * 1.0, each_level)]
    )
    one_level = np.hstack(
        [np.kron(np.eye(turns), np.ones(len(rules.nats))), np.zeros((turns, pays))]
    )
    usage = np.kron(groups.usage[turn].T * groups.tiles[group], rules.nats)
    result = milp(
        np.append(-np.tile(rules.worth[:-1], turns), np.zeros(pays)),
        constraints=[
            LinearConstraint(paid, lb=0),
            LinearConstraint(one_level, 1, 1),
            LinearConstraint(np.hstack([np.zeros((len(usage), takes)), usage]), ub=1),
        ],
        integrality=np.repeat([1, 0], [takes, pays]),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    return -result.fun / turns
