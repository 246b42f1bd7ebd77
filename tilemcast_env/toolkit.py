"""What `tilemcast_agents` needs of this package beside its public names.

This is no public interface. The two packages ship together, and it changes with them.
"""

from tilemcast_env.envs.padding import Padding
from tilemcast_env.envs.seeding import first_keys
from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.task import Outcome
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.envs.watching import IdleEnvError, evaluating
from tilemcast_env.kernels.arrays import Bools, Floats, Floats32, Ints, Words
from tilemcast_env.kernels.cache import KernelCache
from tilemcast_env.kernels.threads import result_of, stoppable_pool, thread_count
from tilemcast_env.physics.allocation import least_energy_by_rate
from tilemcast_env.physics.loads import loads_of
from tilemcast_env.physics.power import MAX_ENERGY_J, MAX_GAIN, MIN_GAIN
from tilemcast_env.physics.schemes import scheme_energy_j
from tilemcast_env.physics.sizes import frame_table
from tilemcast_env.render.scene import Scene
from tilemcast_env.scenarios.built_in import BUILT_IN
from tilemcast_env.scenarios.feed import Feed, whole_episodes
from tilemcast_env.scenarios.fields import Count, Positive, Settings, plain_message
from tilemcast_env.scenarios.loading import ScenarioLike, read_toml
from tilemcast_env.scenarios.paper_figures import figure_2a, figure_2b
from tilemcast_env.scenarios.settings import FIELD_NAMES, PATH_FIELDS
from tilemcast_env.scenarios.world import World, make_world
from tilemcast_env.source import source_digest
from tilemcast_env.suites.drawing import naming
from tilemcast_env.suites.loading import BUILT_IN_SUITES, SuiteLike, suite_worlds
from tilemcast_env.tasks.features import (
    EFFICIENCY_NATS,
    FRAME_FEATURES,
    SNR_NATS,
    VIEWER_FEATURES,
    unsquashed,
)
from tilemcast_env.tasks.ladder import Utility, make_ladder
from tilemcast_env.tasks.table import TASKS, unread_fields, unread_keywords
