"""From a scenario's trace fields to its sources of views and gains."""

import warnings

from tilemcast_env.scenarios.channels import CellChannel, DiscreteChannel
from tilemcast_env.scenarios.recorded import RecordedGains, RecordedHeads
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.scenarios.views import CrowdViews, ZipfViews
from tilemcast_env.traces.channels import load_channels
from tilemcast_env.traces.clock.timeline import START_SLACK_S
from tilemcast_env.traces.heads import load_heads
from tilemcast_env.traces.options import KINDS, TRACE_OPTIONS, Options, checked_options
from tilemcast_env.traces.report import Report, printable

# With two files, these settings go to both readers.
_SHARED_OPTIONS = [o.setting for o in TRACE_OPTIONS if o.kinds == KINDS and o.setting == o.keyword]
_PLAYBACK_SETTINGS = {"head": (), "channel": ("channel_median_gain", "channel_fading")}


def refuse_idle_trace_options(scenario: Scenario) -> None:
    """A setting that would do nothing is a mistake that nobody would notice."""
    absent = [kind for kind in KINDS if getattr(scenario, f"{kind}_traces") is None]
    for kind in absent:
        for name in (*_settings(kind).values(), *_PLAYBACK_SETTINGS[kind]):
            chooses_sizes = name == "video" and scenario.tile_sizes
            if name not in _SHARED_OPTIONS and getattr(scenario, name) and not chooses_sizes:
                raise ValueError(
                    f"{name} is set, but it only applies to {kind}_traces, which is not"
                )
    for name in _SHARED_OPTIONS:
        if len(absent) == len(KINDS) and getattr(scenario, name) is not None:
            _warn(f"{name} is not used, as neither head_traces nor channel_traces is set")


def recorded_heads(scenario: Scenario) -> RecordedHeads:
    assert scenario.head_traces is not None
    heads, report = load_heads(scenario.head_traces, _options(scenario, "head"))
    # With two files, a shared option is judged once both are read.
    report.emit_warning(used_elsewhere=_SHARED_OPTIONS if scenario.channel_traces else ())
    _warn_of_guesses(report)
    if scenario.tile_sizes and report.shift_s > START_SLACK_S:
        shift = f"the heads' clock was moved by {report.shift_s:.6g} s to start at 0"
        _warn(printable(f"{report.root}: {shift}, so heads and tile sizes may not line up"))
    if scenario.views not in (ZipfViews(), CrowdViews()):
        _warn("the settings in views do not shape the episodes, as head_traces replaces them")
    return RecordedHeads(heads, scenario)


def recorded_gains(scenario: Scenario) -> RecordedGains:
    assert scenario.channel_traces is not None
    traces, report = load_channels(scenario.channel_traces, _options(scenario, "channel"))
    used_for_heads = set()
    if scenario.head_traces and report.unused_options():
        _, head_report = load_heads(scenario.head_traces, _options(scenario, "head"))
        used_for_heads = report.unused_options() - head_report.unused_options()
    report.emit_warning(used_elsewhere=used_for_heads)
    _warn_of_guesses(report)
    sets_the_median = traces.reading != "gain" and scenario.channel_median_gain is None
    if not sets_the_median and scenario.channel not in (DiscreteChannel(), CellChannel()):
        _warn("the settings in channel are not used, as channel_traces replaces them")
    return RecordedGains(traces, scenario)


def _settings(kind: str) -> dict[str, str]:
    """The scenario's field for each keyword of a reader."""
    return {o.keyword: o.setting.format(kind=kind) for o in TRACE_OPTIONS if kind in o.kinds}


def _options(scenario: Scenario, kind: str) -> Options:
    given = {keyword: getattr(scenario, name) for keyword, name in _settings(kind).items()}
    return checked_options(given | {"frame_s": scenario.frame_s})


def _warn_of_guesses(report: Report) -> None:
    """Whoever trains or scores never sees the notes, and results rest on these."""
    if guesses := report.guesses():
        _warn(printable(f"{report.root}: ") + "; ".join(guesses))


def _warn(message: str) -> None:
    # No TraceWarning: users turn those into errors to refuse files with losses, and this is none.
    warnings.warn(message, UserWarning, stacklevel=3)
