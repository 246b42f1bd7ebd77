"""How the built-in suites `varied` and `unseen` were made. It writes them into the given folder.

The stored files are the suites. This is the record of their making, and plays no agent.
"""

import math
import sys
from collections import Counter
from functools import reduce
from itertools import product
from pathlib import Path

import tilemcast_env as tm
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.policies.away import VARIED_RANGES
from tilemcast_agents.scoring.evaluator import Evaluator
from tilemcast_agents.seeds import tuning_seeds
from tilemcast_env.toolkit import make_world

LEAST_LEAD, EPISODES = 0.02, 200
TASKS = ("energy", "budget", "quality", "multi_quality", "delayed")  # the cheapest first


def draws(count, seed):
    """The drawn fields of each scenario, to three digits."""
    for scenario in tm.draw_suite("cell", VARIED_RANGES, count, seed).values():
        values = {field: reduce(getattr, field.split("."), scenario) for field in VARIED_RANGES}
        yield {field: type(value)(f"{value:.3g}") for field, value in values.items()}


def thirds(draw):
    """In which third of its range, on the scale of the draws, each field lies."""
    for field, (low, high) in VARIED_RANGES.items():
        end = high + 1 if isinstance(draw[field], int) else high
        yield field, min(int(3 * math.log(draw[field] / low) / math.log(end / low)), 2)


def oracle_lead(task, draw):
    """Over the baseline on tuning seeds, as a share of the oracle's measure."""
    fields = {}
    for field, value in draw.items():
        table, _, key = field.rpartition(".")
        (fields.setdefault(table, {}) if table else fields)[key] = value
    evaluator = Evaluator(Setup(task, make_world("cell", **fields)), tuning_seeds(EPISODES))
    baseline, oracle = (by_episode.mean() for by_episode in evaluator.ends_of_scale)
    return abs(oracle - baseline) / abs(oracle)


def passes(draw):
    for task in TASKS:
        lead = oracle_lead(task, draw)
        print(f"  {task} {lead:.1%}", end="", flush=True)
        if lead < LEAST_LEAD:
            return False
    return True


def unseen():
    """The first 8 draws of seed 1 that pass, with at most 3 in any third of any range.

    The places that this leaves open, since few small cells with a wide band pass, allow 4.
    """
    chosen, tried, taken = [], [], Counter()
    for most, draw in product((3, 4), draws(5000, seed=1)):
        if draw not in tried and all(taken[third] < most for third in thirds(draw)):
            print("\n", draw)
            tried.append(draw)
            if passes(draw):
                chosen.append(draw)
                taken.update(thirds(draw))
        if len(chosen) == 8:
            return chosen
    raise RuntimeError("too few draws passed")


def write(folder, suite, purpose, chosen):
    lines = [f"# {purpose} Made by benchmarks/choose_suites.py. Never edit it.", 'base = "cell"']
    lines += ["", "[scenarios]"]
    for index, draw in enumerate(chosen):
        fields = ", ".join(f"{field} = {value}" for field, value in draw.items())
        lines.append(f"{suite}-{index:0{len(str(len(chosen)))}} = {{ {fields} }}")
    (folder / f"{suite}.toml").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    write(folder, "varied", "For training.", list(draws(64, seed=0)))
    write(folder, "unseen", "For scoring only.", unseen())
