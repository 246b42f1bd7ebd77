"""Other ways to solve a state. Each returns its least energy in joules."""

import math

import cvxpy as cp
import numpy as np
from scipy.special import lambertw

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
