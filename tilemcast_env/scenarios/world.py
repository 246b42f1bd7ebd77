"""A scenario made ready to draw from: its tiles, and its sources of views and gains."""

from typing import Any

import gymnasium as gym
import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics.power import nats_per_tile
from tilemcast_env.physics.sizes import FrameTable
from tilemcast_env.physics.tiles import tile_masks
from tilemcast_env.scenarios import channels, plugins, recorded, trace_sources, views
from tilemcast_env.scenarios.loading import ScenarioLike, load_scenario
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.scenarios.settings import Scenario, must_hold_energies
from tilemcast_env.scenarios.sources import GainRange, Source
from tilemcast_env.scenarios.videos import Videos


class World:
    """Holds no episode, so any number of envs can share one. Traces are read here, once."""

    def __init__(
        self,
        scenario: Scenario,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
    ) -> None:
        trace_sources.refuse_idle_trace_options(scenario)
        self.scenario = scenario
        self.geometry = scenario._geometry
        self.masks = tile_masks(self.geometry)
        self.nats = nats_per_tile(scenario.rate_bps, scenario.bandwidth_hz)
        self.link = (scenario.noise_w, scenario.frame_s)  # as the kernels take them
        self.view_model, self.channel_model = view_model, channel_model
        models = {"view_model": view_model, "channel_model": channel_model}
        self.plugins = {k: type(model).__name__ for k, model in models.items() if model is not None}
        self.views = _views(scenario, view_model)
        self.channel, self.gain_range = _channel(scenario, channel_model)
        heads = self.views if isinstance(self.views, recorded.RecordedHeads) else None
        self.videos = videos = Videos(scenario, heads) if scenario.tile_sizes else None
        equal = np.ones((1, scenario.rows, scenario.columns))
        self.tile_weights, self.sums = (videos.weights, videos.sums) if videos else (equal, None)
        sources = {"head_traces": self.views, "channel_traces": self.channel}
        self._replays = {k: s for k, s in sources.items() if isinstance(s, recorded.Replay)}
        self.must_hold_energies("rate_bps", scenario.rate_bps, self.gain_range.low)

    def must_hold_energies(self, field: str, rate_bps: float, min_gain: float) -> None:
        """Refuse a rate whose energies, in the heaviest chunk, no float holds."""
        must_hold_energies(self.scenario, field, rate_bps, min_gain, self.tile_weights)

    @property
    def is_synthetic(self) -> bool:
        """Whether both views and gains come from the built-in models."""
        return not (self.plugins or self._replays)

    def shown(self, table: FrameTable) -> tuple[Floats, Floats, Floats, Floats]:
        """The yaws, pitches, gains and tile weights of a table's one frame, as scenes hold them."""
        angles_deg = self.geometry.angles_deg(table.directions[0])
        return *angles_deg, table.gains[0], self.tile_weights[table.chunks[0]]

    def fingerprints(self) -> dict[str, list[str]]:
        """For each kind of file in use, a digest of each recording's or video's content."""
        read = {**self._replays, "tile_sizes": self.videos}
        return {field: sorted(one.fingerprints) for field, one in read.items() if one}

    def recordings(self) -> list[np.ndarray]:
        """The data that came from files, which settings alone do not pin down."""
        arrays = [array for one in self._replays.values() for array in (one.table, one.playable)]
        videos = self.videos
        return [*arrays, videos.weights, videos.paces, videos.edges] if videos else arrays


def make_world(
    scenario: "ScenarioLike | World" = "paper",
    view_model: ViewModel | None = None,
    channel_model: ChannelModel | None = None,
    **overrides: Any,
) -> World:
    """A world or an env passes on its own models, and with nothing to change, itself."""
    if isinstance(scenario, gym.Env | gym.vector.VectorEnv):
        if len(getattr(scenario.unwrapped, "worlds", None) or ()) > 1:
            raise ValueError("this env plays a suite, so pass it as suite= and not as a scenario")
        scenario = getattr(scenario.unwrapped, "world", scenario)
    if isinstance(scenario, World):
        if view_model is None and channel_model is None and not overrides:
            return scenario
        view_model = scenario.view_model if view_model is None else view_model
        channel_model = scenario.channel_model if channel_model is None else channel_model
        scenario = scenario.scenario
    return World(load_scenario(scenario, **overrides), view_model, channel_model)


def _views(scenario: Scenario, model: ViewModel | None) -> Source:
    if model is not None and scenario.head_traces is not None:
        raise ValueError("give either head_traces or view_model, not both")
    if model is not None:
        return plugins.PluggedViews(model, scenario)
    if scenario.head_traces is not None:
        return trace_sources.recorded_heads(scenario)
    return views.view_source(scenario.views, scenario._geometry, scenario.frame_s)


def _channel(scenario: Scenario, model: ChannelModel | None) -> tuple[Source, GainRange]:
    if model is not None and scenario.channel_traces is not None:
        raise ValueError("give either channel_traces or channel_model, not both")
    if model is not None:
        plugged = plugins.PluggedGains(model, scenario)
        return plugged, plugged.gain_range
    if scenario.channel_traces is not None:
        measured = trace_sources.recorded_gains(scenario)
        return measured, measured.gain_range
    source = channels.channel_source(scenario.channel, scenario.frame_s)
    return source, channels.gain_range(scenario.channel)
