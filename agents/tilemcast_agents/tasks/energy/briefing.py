"""Energy's engineered features, scaled so that light and heavy loads look alike.

With g a viewer's centred log gain, and `lightness` = 1 / (1 + the frame's load in nats/s/Hz):
`gain` is g, `gain_over_nats` is g lightness, `weakest` is min g, and `over_weakest` is g - min g.
"""

import numpy as np

from tilemcast_agents.networks.briefing import Briefing, Features, least, softened
from tilemcast_env.toolkit import EFFICIENCY_NATS, unsquashed


class EnergyBriefing(Briefing):
    """Has the network learn a factor on (g - the midrange of g) lightness, and not the action.

    The optimal action is 0 for equal gains and small under a heavy load, as that product is.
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
            "scale": softened((log_gain - (weakest + strongest) / 2) * lightness, 2),
            "gain": softened(log_gain, 2),
            "gain_over_nats": softened(log_gain * lightness, 1),
            "over_weakest": softened(log_gain - weakest, 2),
            "load": load,
            "lightness": 4 * lightness - 1,
            "weakest": softened(weakest, 2),
        }
