"""Users' files in; angles and channel levels on the frame clock out."""

from tilemcast_env.traces.channels import (
    ChannelTraces,
    column_kinds,
    holds_channels,
    read_channel_traces,
)
from tilemcast_env.traces.heads import HeadTraces, read_head_traces
from tilemcast_env.traces.options import (
    TRACE_OPTIONS,
    AngleUnit,
    Axes,
    ChannelFormat,
    ChannelReading,
    Decimal,
    HeadFormat,
    PitchPositive,
    TimeUnit,
)
from tilemcast_env.traces.report import TraceWarning, printable
from tilemcast_env.traces.tables.text import DecodedText, read_text

__all__ = [
    "TRACE_OPTIONS",
    "AngleUnit",
    "Axes",
    "ChannelFormat",
    "ChannelReading",
    "ChannelTraces",
    "Decimal",
    "DecodedText",
    "HeadFormat",
    "HeadTraces",
    "PitchPositive",
    "TimeUnit",
    "TraceWarning",
    "column_kinds",
    "holds_channels",
    "printable",
    "read_channel_traces",
    "read_head_traces",
    "read_text",
]
