"""One module for each kind of trace file. The first that recognises a file reads it."""

from tilemcast_env.traces.formats.aggregated import Aggregated
from tilemcast_env.traces.formats.avtrack360 import AvTrack360
from tilemcast_env.traces.formats.channel_table import ChannelTable, Ucc5g
from tilemcast_env.traces.formats.corbillon import Corbillon
from tilemcast_env.traces.formats.head_table import HeadTable
from tilemcast_env.traces.formats.jin2022_mansy import Jin2022
from tilemcast_env.traces.formats.nasrabadi import Nasrabadi
from tilemcast_env.traces.formats.ns3 import Ns3
from tilemcast_env.traces.formats.sabre360 import Sabre360
from tilemcast_env.traces.formats.wu import Wu

HEAD_FORMATS = (AvTrack360, Sabre360, Wu, HeadTable, Aggregated, Nasrabadi, Corbillon, Jin2022)
CHANNEL_FORMATS = (Ucc5g, Ns3, ChannelTable)
