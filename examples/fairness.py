"""What fairness costs: MultiQuality's best plans under two utility tables, on the same frames.

Usage: fairness.py [EPISODES]
"""

import sys

import numpy as np

import tilemcast_env as tm
from tilemcast_agents import benchmark

episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 200
ladder_bps = np.array(tm.load_scenario("cell").ladder_bps)
UTILITIES = {
    "throughput": ladder_bps / ladder_bps[-1],  # every bit counts the same
    "fair": 1 - ladder_bps[0] / (2 * ladder_bps),  # alpha-fair, with alpha = 2
}


def rates_kbps(episode):
    """Each viewer's, once all have had their turn."""
    return episode["viewer_rate_bps"][-1] / 1e3


def jain_index(episode):
    """1 if all rates are equal, and 1 / viewers if one viewer has everything."""
    rates = rates_kbps(episode)
    return rates.mean() ** 2 / np.mean(rates**2)


MEASURES = {
    "mean_kbps": lambda episode: rates_kbps(episode).mean(),
    "worst_kbps": lambda episode: rates_kbps(episode).min(),
    "jain": jain_index,
}

for name, utility in UTILITIES.items():
    scenario = tm.load_scenario("cell", utility=utility)
    report = benchmark(
        task="multi_quality", scenario=scenario, episodes=episodes, measures=MEASURES
    )
    for key, measure in report["policies"]["oracle"]["measures"].items():
        low, high = measure["ci95"]
        print(f"{name}: {key} {measure['mean']:.3f} (95%: {low:.3f} to {high:.3f})")
