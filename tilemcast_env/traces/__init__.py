"""Users' files in; angles and channel levels on the frame clock out, and the weights of tiles."""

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
from tilemcast_env.traces.tile_sizes import (
    TileSizes,
    holds_tile_sizes,
    read_tile_sizes,
    tile_size_files,
)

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
    "TileSizes",
    "TimeUnit",
    "TraceWarning",
    "column_kinds",
    "holds_channels",
    "holds_tile_sizes",
    "printable",
    "read_channel_traces",
    "read_head_traces",
    "read_text",
    "read_tile_sizes",
    "tile_size_files",
]
