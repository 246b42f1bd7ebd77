"""An energy limit as linear limits on the loads, one for each price of time.

At a price of time lambda, a nat sent to a viewer with gain h costs at least

    w = the least of ((n0 / h)(e^x - 1) + lambda) / x over the efficiency x.

Loads c fit the limit E if and only if sum w_k c_k <= E / T + lambda at every price. Each price thus
gives a test that rejects only what does not fit, and a few together reject nearly all of that.
"""

import math

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.kernels.vector_math import exp, exp_remainder, log

_NEWTON_STEPS = 6
_LEAST_LOG_SNR = -200.0  # raising a gain only loosens a limit
_ROUNDING = 1 - 1e-10


@kernel
def write_usage_per_nat(gains: Floats, log_snr_offset: float, usage: Floats) -> None:
    """Fill `usage` (viewers, prices) with w / (E / T + lambda): a share of the limit for each nat.

    `gains` must rise, and `log_snr_offset` is ln(E / (T n0)). A plan that spends the whole limit
    has a price between those of the weakest and the strongest viewer alone, so these span that.
    """
    viewers, prices = usage.shape
    flat, targets = usage.reshape(-1), np.empty(usage.size)  # long loops, which vectorise
    first = _log_price_alone(max(log(gains[0]) + log_snr_offset, _LEAST_LOG_SNR))
    last = _log_price_alone(max(log(gains[viewers - 1]) + log_snr_offset, _LEAST_LOG_SNR))
    spacing = (last - first) / prices
    for viewer in range(viewers):
        log_snr = max(log(gains[viewer]) + log_snr_offset, _LEAST_LOG_SNR)
        for price in range(prices):
            targets[viewer * prices + price] = first + (price + 0.5) * spacing + log_snr
    _write_efficiencies(targets, flat)
    for viewer in range(viewers):
        log_snr = max(log(gains[viewer]) + log_snr_offset, _LEAST_LOG_SNR)
        for price in range(prices):
            flat[viewer * prices + price] -= log_snr
            targets[viewer * prices + price] = first + (price + 0.5) * spacing  # ln(lambda T / E)
    for i in range(len(flat)):
        flat[i] = _ROUNDING * exp(flat[i]) / (1.0 + exp(targets[i]))


@inlined
def _log_price_alone(log_snr: float) -> float:
    efficiency = max(log_snr, 0.0) + math.log1p(math.exp(-abs(log_snr)))
    return efficiency + log(exp_remainder(-efficiency)) - log_snr


@inlined
def _write_efficiencies(log_targets: Floats, x: Floats) -> None:
    """Each x with (x - 1) e^x + 1 = e^target, by Newton's steps in ln x from above."""
    for i in range(len(x)):
        x[i] = min(np.sqrt(2.0) * exp(0.5 * log_targets[i]), max(log_targets[i], 0.0) + 1.0)
    for _ in range(_NEWTON_STEPS):
        for i in range(len(x)):
            remainder = exp_remainder(-x[i])
            x[i] *= exp((log_targets[i] - x[i] - log(remainder)) * remainder / (x[i] * x[i]))
