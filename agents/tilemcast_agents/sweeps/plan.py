"""A sweep file, and the cells that it asks for."""

import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError

from tilemcast_agents.playing.setup import DEFAULT_TASK, Setup, make_setup
from tilemcast_agents.policies.loading import find_policy
from tilemcast_agents.policies.trained import find_run
from tilemcast_agents.runs import Run
from tilemcast_agents.seeds import DEFAULT_EPISODES, evaluation_seeds
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.job import ALGORITHMS, Job, action_modes, make_job
from tilemcast_env import checks
from tilemcast_env.toolkit import BUILT_IN, TASKS, Count, Settings, World, plain_message, read_toml

_REFERENCE_NAMES = {"oracle", "random"}.union(*(p.references for p in PROFILES.values()))


class SweepFile(Settings):
    """docs/benchmark.md explains each field."""

    tasks: Annotated[tuple[str, ...], Field(min_length=1)] = (DEFAULT_TASK,)
    algorithms: tuple[str, ...] = ("ppo",)
    scenarios: Annotated[tuple[str, ...], Field(min_length=1)] = ("cell",)
    seeds: Annotated[tuple[int, ...], Field(min_length=1)] = (0, 1, 2, 3, 4)
    steps: Count | None = None
    settings: dict[str, dict[str, Any]] = Field(default_factory=dict)
    policies: tuple[str, ...] = ()
    episodes: Count = DEFAULT_EPISODES
    evaluation_seed: int = 0


@dataclass(frozen=True)
class SweepCell:
    """One piece of work, with all the data that it needs: a worker reads no file.

    It trains `job`, or scores `run`, or with neither scores the reference policies.
    """

    setup: Setup
    scenario_name: str
    entry: str
    episodes: int
    evaluation_seed: int
    job: Job | None = None
    run: Run | None = None

    @property
    def name(self) -> str:
        """Ends in a digest of all that the result depends on, so a changed cell is run anew."""
        scenario = self.setup.world.scenario.model_dump(mode="json", exclude_defaults=True)
        facts = [TASKS[self.setup.task].env_id, self.episodes, self.evaluation_seed]
        facts += [{k: v for k, v in scenario.items() if not k.endswith("_traces")}]
        if self.job:
            facts += [{k: v for k, v in self.job.description().items() if k != "scenario"}]
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
        for array in [
            *self.setup.world.recordings(),
            *(self.run.weights.values() if self.run else ()),
        ]:
            digest.update(array.tobytes())
        words = [self.setup.task, Path(self.scenario_name).stem, Path(self.entry).name]
        words += [f"seed{self.job.seed}"] if self.job else []
        return re.sub(r"[^\w.-]", "_", "-".join([*words, digest.hexdigest()[:10]]))


def plan_sweep(path: Path) -> list[SweepCell]:
    """Checks everything first. An algorithm is left out of a task that it cannot learn."""
    fields = read_toml(path)
    try:
        sweep = SweepFile.model_validate(fields)
        evaluation_seeds(sweep.evaluation_seed, sweep.episodes)
        for task in sweep.tasks:
            checks.one_of("task", task, TASKS)
        for algo in sweep.settings:
            checks.one_of("algorithm in settings", algo, sweep.algorithms)
        for algo in sweep.algorithms:
            checks.one_of("algorithm", algo, ALGORITHMS)
            if not any(action_modes(algo, task) for task in sweep.tasks):
                raise ValueError(f"{algo} can learn none of the tasks {list(sweep.tasks)}")
        for name in set(sweep.policies) & {*ALGORITHMS, *_REFERENCE_NAMES}:
            raise ValueError(f"policies: {name!r} is a built-in name; write a folder as './{name}'")
        cells = [
            cell
            for name in sweep.scenarios
            for cell in _cells(sweep, name, _world(name, path.parent), path.parent)
        ]
    except ValidationError as error:
        raise ValueError(f"{path}: {plain_message(error)}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return list({cell.name: cell for cell in cells}.values())


def _world(name: str, folder: Path) -> World:
    is_name = name in BUILT_IN or not (Path(name).suffix or (folder / name).exists())
    return make_setup(None, name if is_name else folder / name, None, None, {}).world


def _cells(sweep: SweepFile, scenario_name: str, world: World, folder: Path) -> Iterator[SweepCell]:
    protocol = (sweep.episodes, sweep.evaluation_seed)
    for task in sweep.tasks:
        setup = Setup(task, world)
        yield SweepCell(setup, scenario_name, "references", *protocol)
        for name in sweep.policies:
            run = find_run(name if name == "pretrained" else str(folder / name), task)
            if run.record.task == task or run.record.task not in sweep.tasks:
                find_policy(run, setup)  # fails now if it does not fit
                yield SweepCell(setup, scenario_name, name, *protocol, run=run)
        for algo, seed in product(sweep.algorithms, sweep.seeds):
            if action_modes(algo, task):
                job = make_job(setup, algo, sweep.steps, seed, sweep.settings.get(algo))
                yield SweepCell(setup, scenario_name, algo, *protocol, job=job)
