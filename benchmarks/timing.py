"""Timing two things side by side, so that a busy or slow machine cancels out of their ratio."""

import itertools
import statistics
import time

SLICE_S = 0.25


def stepper(env, steps, action=None):
    """A job that takes `steps` random steps, resets included, and returns the frames served."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle(
        [env.action_space.sample() for _ in range(37)] if action is None else [action]
    )

    def step_single():
        for _ in range(steps):
            _, _, terminated, truncated, _ = env.step(next(actions))
            if terminated or truncated:
                env.reset()
        return steps

    def step_vector():
        frames = 0
        for _ in range(steps):
            info = env.step(next(actions))[4]
            frames += info["delivered_frames"].sum() if "delivered_frames" in info else env.num_envs
        return frames

    return step_vector if hasattr(env, "num_envs") else step_single


def rate(job):
    """Items a second. `job()` does some and returns how many."""
    items, start_s = 0, time.perf_counter()
    while (elapsed_s := time.perf_counter() - start_s) < SLICE_S:
        items += job()
    return items / elapsed_s


def median_rate(job):
    job()
    return statistics.median(rate(job) for _ in range(3))


def compare(ours, theirs, rounds):
    """Each one's median rate, and the median of the ratios of interleaved rounds."""
    ours(), theirs()
    pairs = [(rate(ours), rate(theirs)) for _ in range(rounds)]
    medians = map(statistics.median, zip(*pairs, strict=True))
    return *medians, statistics.median(a / b for a, b in pairs)
