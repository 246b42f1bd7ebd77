"""From a scenario's trace fields to its sources of views and gains."""

from pathlib import Path
from typing import Any

from tilemcast_env.scenarios.recorded import RecordedGains, RecordedHeads
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.traces import read_channel_traces, read_head_traces

_HEAD_OPTIONS = ("format", "video", "angle_unit", "pitch_positive")
_CHANNEL_OPTIONS = ("channel_reading", "channel_median_gain", "channel_fading")


def refuse_idle_trace_options(scenario: Scenario) -> None:
    """A setting that would do nothing is a mistake that nobody would notice."""
    for traces, options in (("head_traces", _HEAD_OPTIONS), ("channel_traces", _CHANNEL_OPTIONS)):
        for option in options if getattr(scenario, traces) is None else ():
            if getattr(scenario, option):
                raise ValueError(f"{option} is set, but it only applies to {traces}, which is not")


def recorded_heads(scenario: Scenario) -> RecordedHeads:
    assert scenario.head_traces is not None
    heads = read_head_traces(
        Path(scenario.head_traces).expanduser(),
        **scenario.model_dump(include=set(_HEAD_OPTIONS)),
        **_table_options(scenario),
    )
    return RecordedHeads(heads, scenario)


def recorded_gains(scenario: Scenario) -> RecordedGains:
    assert scenario.channel_traces is not None
    traces = read_channel_traces(
        Path(scenario.channel_traces).expanduser(),
        reading=scenario.channel_reading,
        **_table_options(scenario),
    )
    return RecordedGains(traces, scenario)


def _table_options(scenario: Scenario) -> dict[str, Any]:
    return scenario.model_dump(include={"frame_s", "time_unit", "encoding", "decimal"})
