"""From a scenario's trace fields to its sources of views and gains."""

import warnings

from tilemcast_env.scenarios.channels import CellChannel, DiscreteChannel
from tilemcast_env.scenarios.recorded import RecordedGains, RecordedHeads
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.scenarios.views import CrowdViews, ZipfViews
from tilemcast_env.traces.channels import ChannelTraces, load_channels
from tilemcast_env.traces.heads import HeadTraces, load_heads
from tilemcast_env.traces.options import Options, as_names
from tilemcast_env.traces.report import Report, printable

_OPTIONS_OF = {
    "head_traces": (
        *("format", "video", "viewer_names", "head_columns"),
        *("axes", "angle_unit", "pitch_positive"),
    ),
    "channel_traces": (
        *("channel_reading", "recording_names", "channel_columns"),
        *("channel_median_gain", "channel_fading"),
    ),
}
_SHARED_OPTIONS = ("time_unit", "sample_rate_hz", "encoding", "decimal")


def refuse_idle_trace_options(scenario: Scenario) -> None:
    """A setting that would do nothing is a mistake that nobody would notice."""
    absent = [traces for traces in _OPTIONS_OF if getattr(scenario, traces) is None]
    for traces in absent:
        for option in _OPTIONS_OF[traces]:
            if getattr(scenario, option):
                raise ValueError(f"{option} is set, but it only applies to {traces}, which is not")
    for option in _SHARED_OPTIONS:
        if len(absent) == len(_OPTIONS_OF) and getattr(scenario, option) is not None:
            _warn(f"{option} is not used, as neither head_traces nor channel_traces is set")


def recorded_heads(scenario: Scenario) -> RecordedHeads:
    heads, report = _load_heads(scenario)
    # With two files, a shared option is judged once both are read.
    report.emit_warning(used_elsewhere=_SHARED_OPTIONS if scenario.channel_traces else ())
    _warn_of_guesses(report)
    if scenario.views not in (ZipfViews(), CrowdViews()):
        _warn("the settings in views do not shape the episodes, as head_traces replaces them")
    return RecordedHeads(heads, scenario)


def recorded_gains(scenario: Scenario) -> RecordedGains:
    traces, report = _load_channels(scenario)
    used_for_heads = set()
    if scenario.head_traces and report.unused_options():
        used_for_heads = report.unused_options() - _load_heads(scenario)[1].unused_options()
    report.emit_warning(used_elsewhere=used_for_heads)
    _warn_of_guesses(report)
    sets_the_median = traces.reading != "gain" and scenario.channel_median_gain is None
    if not sets_the_median and scenario.channel not in (DiscreteChannel(), CellChannel()):
        _warn("the settings in channel are not used, as channel_traces replaces them")
    return RecordedGains(traces, scenario)


def _load_heads(scenario: Scenario) -> tuple[HeadTraces, Report]:
    assert scenario.head_traces is not None
    own = ("format", "axes", "angle_unit", "pitch_positive")
    options = Options(
        videos=as_names("video", scenario.video),
        names=scenario.viewer_names or (),
        columns=scenario.head_columns or {},
        **scenario.model_dump(include={"frame_s", *own, *_SHARED_OPTIONS}),
    )
    return load_heads(scenario.head_traces, options)


def _load_channels(scenario: Scenario) -> tuple[ChannelTraces, Report]:
    assert scenario.channel_traces is not None
    options = Options(
        reading=scenario.channel_reading,
        names=scenario.recording_names or (),
        columns=scenario.channel_columns or {},
        **scenario.model_dump(include={"frame_s", *_SHARED_OPTIONS}),
    )
    return load_channels(scenario.channel_traces, options)


def _warn_of_guesses(report: Report) -> None:
    """Whoever trains or scores never sees the notes, and results rest on these."""
    if guesses := report.guesses():
        _warn(printable(f"{report.root}: ") + "; ".join(guesses))


def _warn(message: str) -> None:
    # No TraceWarning: users turn those into errors to refuse files with losses, and this is none.
    warnings.warn(message, UserWarning, stacklevel=3)
