"""What Delayed's picture and text show."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tilemcast_env.envs.task import Snapshot
from tilemcast_env.kernels.arrays import Bools, Floats, Ints
from tilemcast_env.physics.allocation import allocate
from tilemcast_env.physics.groups import Group, group_sizes
from tilemcast_env.physics.power import nats_per_tile
from tilemcast_env.physics.tiles import unpack
from tilemcast_env.render.scene import Picture, Scene, with_prefix
from tilemcast_env.scenarios.one_frame import Schedule
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.delayed.actions import Plan
from tilemcast_env.tasks.delayed.regions import region_masks
from tilemcast_env.tasks.delayed.serving import Served, Server

# What becomes of a tile. -1 is one that is neither sent nor looked at.
UNWATCHED, SEEN, LOST_TO_FADING, LOST_TO_VIEW = range(4)


@dataclass(frozen=True)
class DelayedScene(Scene):
    """`aim_deg` is (2, viewers), and `fates` (rows, columns). Before any action, some are None."""

    aim_deg: Floats | None
    assumed_gains: Floats | None
    fates: Ints
    served: Served | None
    oracle_served: Served

    def heading(self) -> str:
        scenario = self.scenario
        delays = (scenario.view_delay_frames, scenario.channel_delay_frames)
        views_s, gains_s = (scenario.frame_s * min(delay, self.frame) for delay in delays)
        frame = f"frame {self.frame + 1} of {scenario.frames}"
        return f"Delayed: {frame}, views {views_s:.3g} s and gains {gains_s:.3g} s old"

    def played_summary(self, played: Schedule) -> str:
        assert self.served is not None
        return _summary(self.served)

    def oracle_summary(self) -> str:
        return _summary(self.oracle_served)

    def tile_marks(self) -> tuple[NDArray[np.str_], str]:
        key = "o seen  - sent, but not watched  F lost to fading  V lost to a wrong view"
        return np.array(list("-oFV."))[self.fates], key


def _summary(served: Served) -> str:
    rate, energy = with_prefix(served.rate_bps[0], "bit/s"), with_prefix(served.energy_j[0], "J")
    return f"{rate} a tile, {energy}, {served.seen[0]:.1%} seen, reward {served.reward[0]:.3f}"


def make_scene(
    world: World,
    server: Server,
    snapshot: Snapshot,
    plan: Plan | None,
    paint: Callable[[DelayedScene], Picture],
) -> DelayedScene:
    scenario, bare, truth = world.scenario, server.bare, snapshot.table
    *_, gains, weights = shown = world.shown(truth)
    perfect = Plan(truth.directions, 0 * truth.directions, 0 * truth.directions, truth.gains)
    oracle_served = server.serve(perfect, truth)
    views = unpack(server.view_masks[truth.directions[0]], bare.tiles)
    fates = np.full(bare.tiles, -1)
    played = aim_deg = assumed = served = None
    if plan is not None:
        served, assumed = server.serve(plan, truth), plan.gains[0]
        aim_deg = np.array(bare.angles_deg(plan.aims[0]))
        regions = unpack(region_masks(bare, plan)[0], bare.tiles)
        played = _schedule(scenario, regions, assumed, weights, served.rate_bps[0])
        sent_for = np.where(regions, assumed[:, None], np.inf).min(axis=0)
        weakest_watcher = np.where(views, gains[:, None], np.inf).min(axis=0)
        is_sent, is_watched = regions.any(axis=0), views.any(axis=0)
        fates[is_sent] = UNWATCHED
        fates[is_watched] = np.where(sent_for <= weakest_watcher, SEEN, LOST_TO_FADING)[is_watched]
        fates[is_watched & ~is_sent] = LOST_TO_VIEW
    return DelayedScene(
        scenario,
        snapshot.frame,
        *shown,
        played=played,
        oracle=_schedule(scenario, views, gains, weights, oracle_served.rate_bps[0]),
        aim_deg=aim_deg,
        assumed_gains=assumed,
        fates=fates.reshape(bare.rows, bare.columns),
        served=served,
        oracle_served=oracle_served,
        paint=paint,
    )


def _schedule(
    scenario: Scenario, regions: Bools, gains: Floats, weights: Floats, rate_bps: float
) -> Schedule:
    """With a group for each viewer that has the lowest of `gains` in some tile."""
    payer = np.where(regions, gains[:, None], np.inf).argmin(axis=0)
    payer[~regions.any(axis=0)] = -1
    payers = np.unique(payer[payer >= 0])
    groups = [Group((k,), tuple(np.flatnonzero(payer == k).tolist())) for k in payers.tolist()]
    nats = np.array([nats_per_tile(rate_bps, scenario.bandwidth_hz)])
    link = (scenario.noise_w, scenario.frame_s)
    sent = allocate(group_sizes(groups, weights)[None], gains[None, payers], nats, *link)
    return Schedule(groups, sent.time_s[0], sent.power_w[0], float(sent.energy_j[0]))
