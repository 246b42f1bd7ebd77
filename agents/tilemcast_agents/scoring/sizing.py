"""Why the oracle hardly leads the baseline, and an energy limit or budget with which it would."""

import warnings
from collections.abc import Callable

import numpy as np

from tilemcast_agents.tasks.profile import TaskProfile
from tilemcast_env.toolkit import Feed, World, least_energy_by_rate, make_ladder, make_world

_LEAST_LEAD, _AMPLE_LEAD = 0.03, 0.1
# A try lets one of five rates, from the ladder's lowest to its top, fit this share of the frames.
_TRIES_IF_LOOSE = ((4, 0.8), (3, 0.8), (2, 0.8), (1, 0.8), (1, 0.5))
_TRIES_IF_TIGHT = ((1, 0.97), (2, 0.9), (3, 0.8), (4, 0.8), (1, 0.5))


def sizing_advice(profile: TaskProfile, feed: Feed, lead_in: Callable[[World], float]) -> str:
    """Sentences to end a note, from whole tuning episodes. A value's lead is measured first."""
    world, field, leads = feed.world, profile.energy_field, dict[str, float]()
    if (cause := profile.cause_of_a_tie(feed)) or field is None:
        return f". {cause}" if cause else ""
    nats, present_j = make_ladder(world.scenario).nats, getattr(world.scenario, field)
    nats, spans = np.geomspace(nats[0], nats[-1], 5), "frames"
    needed_j = least_energy_by_rate(feed.loads, feed.gains, nats, *world.link)
    if field == "energy_budget_j":
        needed_j, spans = needed_j.reshape(feed.envs, feed.block, -1).sum(axis=1), "episodes"
    lowest, *_, top = (needed_j <= present_j).mean(axis=0)
    cause = f". The top level fits {field} in {top:.0%} of the {spans}, the lowest in {lowest:.0%}"
    for rate, share in _TRIES_IF_LOOSE if top > 0.5 else _TRIES_IF_TIGHT:
        value = f"{np.quantile(needed_j[:, rate], share).clip(1e-100, 1e290):.2g}"
        with warnings.catch_warnings(action="ignore"):  # the scenario has given them already
            leads[value] = lead_in(make_world(world, None, None, **{field: float(value)}))
        if leads[value] > _AMPLE_LEAD:
            break
    if leads[best := max(leads, key=leads.__getitem__)] < _LEAST_LEAD:
        cause += "" if np.ptp(needed_j, axis=0).any() else f". All {spans} cost the same"
        return f"{cause}. No other value that was tried gives a clear lead"
    span_s = world.scenario.frame_s * (feed.block if spans == "episodes" else 1)
    power_dbm = 10 * np.log10(1e3 * float(best) / span_s)
    advised = f"{field}={best} (a mean power of {power_dbm:z.0f} dBm)"
    return f"{cause}. With {advised} the oracle leads by {leads[best]:.0%} on tuning seeds"
