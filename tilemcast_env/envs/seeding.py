"""From an env's seed to the keys of its episodes."""

import os
from collections import Counter
from uuid import UUID, uuid4

import numpy as np

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Ints, Words
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.scenarios.draws import random_bits

_THIS_IMPORT = uuid4()
_COPIES_MADE: Counter[UUID] = Counter()


def seed_word(seed: object) -> int:
    """A seed as 64 bits."""
    number = checks.whole_number("seed", seed, 0)
    if number < 2**64:
        return number
    return int(np.random.SeedSequence(number).generate_state(1, np.uint64)[0])


class EpisodeKeys:
    """Gives each env's next episode a key, from its seed and its count of episodes since."""

    def __init__(self, envs: int) -> None:
        self._seed_words = np.random.default_rng().integers(2**64, size=envs, dtype=np.uint64)
        self._episodes = np.zeros(envs, np.int64)

    def seed(self, envs: Ints, seed_words: Words) -> None:
        self._seed_words[envs] = seed_words
        self._episodes[envs] = 0

    def next(self, envs: Ints) -> Words:
        return _next_keys(envs, self._seed_words, self._episodes)


class CopyStreams:
    """A random stream for each copy of an env, and of its copies, since one seeding.

    They follow from the seed and the order of copying, or are unseeded in another process.
    """

    def __init__(self, seed: int | None) -> None:
        self._seed, self._family, self._process = seed, uuid4(), (_THIS_IMPORT, os.getpid())

    def next(self) -> np.random.Generator:
        if self._seed is None or self._process != (_THIS_IMPORT, os.getpid()):
            return np.random.default_rng()
        _COPIES_MADE[self._family] += 1
        return np.random.default_rng([self._seed, _COPIES_MADE[self._family]])


def first_keys(seed_words: Words) -> Words:
    """The key of the episode that `reset(seed=)` starts, for each seed."""
    return _next_keys(np.arange(len(seed_words)), seed_words, np.zeros(len(seed_words), np.int64))


@kernel
def _next_keys(envs: Ints, seeds: Words, episodes: Ints) -> Words:
    keys = np.empty(len(envs), np.uint64)
    for n, env in enumerate(envs):
        keys[n] = random_bits(random_bits(seeds[env], 0), episodes[env])
        episodes[env] += 1
    return keys
