"""Plans from simple ideas. Each gives a level to ask for at each turn."""

import numpy as np

from tilemcast_env.kernels.arrays import Ints
from tilemcast_env.kernels.threads import pieces
from tilemcast_env.tasks.multi_quality.frame import Frame, Rules, plan_energies_j

_PLANS_AT_ONCE = 64


def _fitting_common_levels(frame: Frame, rules: Rules) -> Ints:
    levels = np.arange(len(rules.nats))
    plans = levels.repeat(len(frame.gains)).reshape(len(levels), -1)
    fitting: Ints = levels[plan_energies_j(frame, rules, plans) <= rules.allowance_j]
    return fitting


def common(frame: Frame, rules: Rules) -> Ints:
    """The highest single level that fits for all, or else the lowest."""
    return np.full(len(frame.gains), _fitting_common_levels(frame, rules).max(initial=0))


def two_levels(frame: Frame, rules: Rules) -> Ints:
    """The best way to give the weakest few one level, and all others another."""
    turns, levels = len(frame.gains), len(rules.nats)
    split, first, second = np.indices((turns, levels, levels)).reshape(3, -1)
    worth = (split + 1) * rules.worth[first] + (turns - split - 1) * rules.worth[second]
    # A plan needs at least the energy of giving all viewers the lower of its two levels.
    highest_common = _fitting_common_levels(frame, rules).max(initial=-1)
    ranked = np.argsort(-worth, kind="stable")
    ranked = ranked[np.minimum(first, second)[ranked] <= highest_common]
    for start in range(0, len(ranked), _PLANS_AT_ONCE):
        some = ranked[start : start + _PLANS_AT_ONCE, None]
        plans = np.where(np.arange(turns) <= split[some], first[some], second[some])
        fits = plan_energies_j(frame, rules, plans) <= rules.allowance_j
        if fits.any():
            best: Ints = plans[fits.argmax()]
            return best
    return np.zeros(turns, np.int64)


def greedy(frame: Frame, rules: Rules) -> Ints:
    """Raise one viewer at a time, by utility per joule. The best from each common level's start."""
    starts = [np.full(len(frame.gains), level) for level in _fitting_common_levels(frame, rules)]
    plans = [_upgraded(frame, rules, start) for start in starts]
    return max(plans, key=lambda plan: rules.worth[plan].sum(), default=common(frame, rules))


def _upgraded(frame: Frame, rules: Rules, plan: Ints) -> Ints:
    """Raises the levels of `plan` in place."""
    energy_j = plan_energies_j(frame, rules, plan[None])[0]
    while True:
        turn, level = np.nonzero(plan[:, None] < np.arange(len(rules.nats)))
        options_j = np.empty(len(turn))
        for start, stop in pieces(0, len(turn), len(plan)):
            options = np.tile(plan, (stop - start, 1))
            options[np.arange(stop - start), turn[start:stop]] = level[start:stop]
            options_j[start:stop] = plan_energies_j(frame, rules, options)
        fits = options_j <= rules.allowance_j
        if not fits.any():
            return plan
        # Joules for each unit of utility. A viewer that joins tiles on the air may even save some.
        price = (options_j - energy_j) / (rules.worth[level] - rules.worth[plan[turn]])
        best = np.where(fits, price, np.inf).argmin()
        plan[turn[best]], energy_j = level[best], options_j[best]
