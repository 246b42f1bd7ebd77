"""Env seeds for training, tuning and evaluation, from disjoint ranges.

All lie above 2^60, so the small seeds that people type into their own training are apart too.
"""

import hashlib

from tilemcast_env import checks

DEFAULT_EPISODES = 200
MOST_SEED = 2**32 - 1
MOST_EPISODES = 2**24
_TRAINING, _TUNING, _EVALUATION = 2**60, 2**61, 2**62


def evaluation_seeds(seed: int, episodes: int) -> range:
    """The env seeds of a benchmark: episode i has 2**62 + seed * 2**24 + i."""
    first = _EVALUATION + checks.whole_number("seed", seed, 0, MOST_SEED) * MOST_EPISODES
    return range(first, first + checks.whole_number("episodes", episodes, 1, MOST_EPISODES))


def tuning_seeds(episodes: int) -> range:
    """The env seeds that tune reference policies, and give the scores shown during training."""
    return range(_TUNING, _TUNING + episodes)


def first_training_seed(seed: int, steps_done: int) -> int:
    """The first of a run's consecutive seeds. A resumed run moves on to new ones."""
    digest = hashlib.sha256(f"{seed} {steps_done}".encode()).digest()
    return _TRAINING + int.from_bytes(digest[:7])
