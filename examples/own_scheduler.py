"""Your own scheduler in the benchmark.

Run this file, or from its folder: tilemcast benchmark --policy own_scheduler:favour_the_weak
"""

import numpy as np

from tilemcast_agents import benchmark


def favour_the_weak(observation):
    """More time for each tile of a viewer whose gain is low."""
    yaw, pitch, gain, load = observation[:-2].reshape(-1, 4).T  # noqa: RUF059
    return np.clip(-0.3 * gain, -1, 1)


if __name__ == "__main__":
    report = benchmark({"mine": favour_the_weak}, scenario="cell", episodes=50)
    mine = report["policies"]["mine"]
    low, high = mine["score_ci95"]
    print(f"score {mine['score']:.3f} (95%: {low:.3f} to {high:.3f})")
