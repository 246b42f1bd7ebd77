"""How often each kind of 95% interval holds the truth, and how often it misses with no mark.

Each policy plays a large pool of episodes once, and its value on the whole pool is the truth. A
repeat draws some episodes from the pool, and gives them to the benchmark's own statistics.

    python benchmarks/interval_coverage.py [REPEATS]
"""

import sys

import numpy as np

from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.scoring import statistics
from tilemcast_agents.scoring.evaluator import Evaluator
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_env.toolkit import make_world

EPISODES = (2, 5, 10, 30, 50, 200)
POOL, CEILING_POOL = 4000, 1000
SCORES = {
    "energy": ("first_order", "pretrained", "equal_per_group"),
    "quality": ("greedy", "pretrained"),
    "budget": ("pacing",),
    "multi_quality": ("pretrained",),
    "delayed": ("pretrained",),
}
DIFFERENCES = {
    "energy": (("pretrained", "first_order"), ("first_order", "equal_per_group")),
    "quality": (("pretrained", "greedy"),),
}
OF_A_SCORE = (statistics.score, statistics.score_interval, statistics.is_heavy_tailed)
OF_A_MEAN = (np.mean, statistics.bootstrap_interval, statistics.has_heavy_tail)


def pools():
    """Each quantity's title, its three statistics, and the arrays over episodes that they take."""
    for task, names in SCORES.items():
        evaluator = Evaluator(Setup(task, make_world("cell")), evaluation_seeds(1, POOL))
        ends, played = evaluator.ends_of_scale, {}
        for name in names:
            played[name] = evaluator.result(evaluator.play(evaluator.find(name, name))).by_episode
            yield f"{task}: score of {name}", OF_A_SCORE, (played[name], *ends)
        for name, other in DIFFERENCES.get(task, ()):
            yield f"{task}: {name} less {other}", OF_A_MEAN, (played[name] - played[other],)
        seeds = evaluator.seeds[:CEILING_POOL]
        if (bounds := evaluator.profile.causal_ceiling(evaluator.setup.world, seeds)) is not None:
            samples = (bounds, *(end[:CEILING_POOL] for end in ends))
            yield f"{task}: causal ceiling", OF_A_SCORE, samples


def coverage(kind, samples, episodes, repeats):
    """The shares of repeats in which the interval held the truth, and missed it with no mark."""
    estimate, interval, is_marked = kind
    truth, rng = estimate(*samples), np.random.default_rng(episodes)
    held = missed_unmarked = 0
    for _ in range(repeats):
        drawn = rng.integers(len(samples[0]), size=episodes)
        sample = [values[drawn] for values in samples]
        if (ends := interval(*sample)) is not None:
            held += (holds := ends[0] <= truth <= ends[1])
            missed_unmarked += not (holds or is_marked(*sample))
    return held / repeats, missed_unmarked / repeats


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    print(f"Per cent of {repeats} repeats: held the truth (missed it with no mark)\n")
    print(f"| On `cell` | {' | '.join(f'{count} episodes' for count in EPISODES)} |")
    print(f"|---|{'--:|' * len(EPISODES)}")
    for title, kind, samples in pools():
        shares = (coverage(kind, samples, count, repeats) for count in EPISODES)
        cells = (f"{100 * held:.0f} ({100 * missed:.0f})" for held, missed in shares)
        print(f"| {title} | {' | '.join(cells)} |", flush=True)
