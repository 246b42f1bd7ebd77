"""Your own viewport predictor as a policy for Delayed."""

import numpy as np

from tilemcast_agents import PolicyFactory, benchmark


@PolicyFactory
def keep_turning(env):
    """Heads go on turning for two more frames at their last speed."""

    def policy(observation):
        reports = env.unwrapped.reports
        yaw_deg = np.unwrap(reports.yaw_deg, period=360, axis=0)
        aim_deg = yaw_deg[-1] + 2 * (yaw_deg[-1] - yaw_deg[-2])
        cautious = reports.gains.min(axis=0) / 4
        return env.unwrapped.action_for(yaw_deg=aim_deg, pitch_margin_deg=5, gains=cautious)

    return policy


report = benchmark({"mine": keep_turning}, task="delayed", frames=40, episodes=50)
print(f"score {report['policies']['mine']['score']:.3f}")
