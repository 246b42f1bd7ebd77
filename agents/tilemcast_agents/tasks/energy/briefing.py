"""Energy's briefing, in which a light load and a heavy one look alike."""

import numpy as np

from tilemcast_agents.networks.briefing import Briefing, Features, least, softened
from tilemcast_env.toolkit import EFFICIENCY_NATS, unsquashed


class EnergyBriefing(Briefing):
    """Equal gains need no tilt, and a heavy load needs little. So the network gives only a factor
    on each viewer's log gain over 1 + the frame's nats, and small gaps are as easy as large ones.
    """

    item_features = ("gain", "gain_over_nats", "over_weakest", "load")
    frame_features = ("lightness", "weakest")

    def _features(self, seen: Features) -> Features:
        log_gain, load = unsquashed(seen["gain"]), seen["load"]
        lightness = 1 / (1 + np.exp(np.minimum(EFFICIENCY_NATS * seen["efficiency"], 80)))
        weakest, strongest = least(log_gain, load), -least(-log_gain, load)
        return {
            "present": load > 0,
            "weight": load,
            "reach": softened((log_gain - (weakest + strongest) / 2) * lightness, 2),
            "gain": softened(log_gain, 2),
            "gain_over_nats": softened(log_gain * lightness, 1),
            "over_weakest": softened(log_gain - weakest, 2),
            "load": load,
            "lightness": 4 * lightness - 1,
            "weakest": softened(weakest, 2),
        }
