"""The built-in scenarios, as what they change in the defaults of `Scenario`.

The ladders, limits and budgets are this project's choice; the paper gives one rate and one limit.
Each ladder starts at a level that Lemma 5 proves safe, and ends at one that is seldom affordable.
"""

from typing import Any

_CELL: dict[str, Any] = {
    "viewers": 8,
    "rate_bps": 150e3,
    "noise_w": 2e-13,  # thermal noise in 10 MHz with a 7 dB noise figure
    "yaw_directions": 180,
    "pitch_directions": 90,
    "views": {"kind": "crowd"},
    "channel": {"kind": "cell"},
    "ladder_bps": (15e3, 30e3, 60e3, 100e3, 160e3, 240e3),
    "energy_limit_j": 0.05,
    "energy_budget_j": 5.0,
    "outage_penalty": 3.0,
}

BUILT_IN: dict[str, dict[str, Any]] = {
    "paper": {},
    "cell": _CELL,
    "stadium": _CELL | {"viewers": 64, "ladder_bps": (12e3, 18e3, 30e3, 50e3, 90e3, 140e3)},
}
