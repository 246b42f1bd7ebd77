"""One module for each kind of trace file. The first that recognises a file reads it."""

from tilemcast_env.traces.formats.aggregated import AGGREGATED
from tilemcast_env.traces.formats.avtrack360 import AVTRACK360
from tilemcast_env.traces.formats.channel_table import CHANNEL_TABLE, UCC5G
from tilemcast_env.traces.formats.corbillon import CORBILLON
from tilemcast_env.traces.formats.head_table import HEAD_TABLE
from tilemcast_env.traces.formats.jin2022_mansy import JIN2022_MANSY
from tilemcast_env.traces.formats.nasrabadi import NASRABADI
from tilemcast_env.traces.formats.ns3 import NS3
from tilemcast_env.traces.formats.sabre360 import SABRE360
from tilemcast_env.traces.formats.wu import WU

HEAD_FORMATS = (
    AVTRACK360,
    SABRE360,
    WU,
    HEAD_TABLE,
    AGGREGATED,
    NASRABADI,
    CORBILLON,
    JIN2022_MANSY,
)
CHANNEL_FORMATS = (UCC5G, NS3, CHANNEL_TABLE)
