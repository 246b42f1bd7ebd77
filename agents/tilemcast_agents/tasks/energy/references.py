"""Energy's references: the baselines, which need no env, and a rule in closed form."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.playing.rollouts import batches, keys_of
from tilemcast_agents.playing.setup import CoreEnv, Setup
from tilemcast_agents.progress import Stage
from tilemcast_agents.tasks.profile import Reference
from tilemcast_agents.tasks.simple import Constant
from tilemcast_env import solve_frame
from tilemcast_env.toolkit import (
    EFFICIENCY_NATS,
    Scene,
    World,
    scheme_energy_j,
    unsquashed,
    whole_episodes,
)

_LIGHTEST_NATS = 1e-6  # below it the slope is 1/2 to six digits, and its formula only noise


class FirstOrder:
    """The optimal TDMA time allocation to first order, around equal time per tile.

    With x the frame's load in nats/s/Hz, and d a viewer's log gain less the mean weighted by load,
    a viewer's time is in proportion to load x exp(-d (e^-x - 1 + x) / x^2). The exponent is held
    within the default action scale, since the linear step starves very strong viewers of time.
    """

    def __init__(self, env: CoreEnv) -> None:
        self._layout, self._scale = env.observation_layout, env.action_scale or 1.0
        self._limit = Setup.of(env).with_default_actions().explicit().action_scale or 1.0

    def __call__(self, observation: Any) -> Any:
        seen = self._layout.split(observation)
        log_nats = EFFICIENCY_NATS * seen["efficiency"].astype(float)[..., None]
        x = np.maximum(np.exp(log_nats), _LIGHTEST_NATS)
        log_pace = -unsquashed(seen["gain"].astype(float)) * (np.expm1(-x) + x) / x**2
        log_pace = log_pace.clip(-self._limit, self._limit)
        return np.clip(log_pace / self._scale, -1, 1).astype(np.float32)


def scheme_rollouts(scheme: str, world: World, seeds: range) -> Rollouts:
    link, parts, chunks = (world.nats, *world.link), [], []
    with Stage("episodes", len(seeds)) as stage:
        for part in batches(world, seeds):
            feed = whole_episodes(world, keys_of(part))
            parts.append(scheme_energy_j(scheme, world.masks, feed.table, *link))
            chunks.append(feed.chunks.reshape(len(part), -1))
            stage.advance(len(part))
    energy_j = np.concatenate(parts).reshape(len(seeds), -1)
    rollouts = {"played": np.ones(energy_j.shape), "energy_j": energy_j}
    return rollouts | ({"chunk": np.concatenate(chunks, dtype=float)} if world.videos else {})


def _redrawn(scheme: str, scene: Scene) -> Scene:
    view = (scene.yaw_deg, scene.pitch_deg, scene.gains)
    played = solve_frame(scene.scenario, *view, scheme=scheme, tile_weights=scene.tile_weights)
    return replace(scene, played=played)


def _scheme(name: str) -> Reference:
    return Reference(compute=partial(scheme_rollouts, name), redraw=partial(_redrawn, name))


REFERENCES = {
    "unicast": _scheme("unicast"),
    "equal_per_tile": Reference(
        Constant,
        modes=("viewer", "group"),
        reads_observations=False,
        compute=partial(scheme_rollouts, "equal_per_tile"),
    ),
    "equal_per_group": _scheme("equal_per_group"),
    "first_order": Reference(FirstOrder),
}
