"""A sweep file, and the cells that it asks for."""

import warnings
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError

from tilemcast_agents.evaluation.axis import Axis
from tilemcast_agents.evaluation.rows import CEILING_NAME
from tilemcast_agents.playing.setup import DEFAULT_TASK, Setup, make_setup
from tilemcast_agents.policies.loading import find_policy, is_built_in
from tilemcast_agents.policies.trained import SHIPPED, find_run, must_serve
from tilemcast_agents.seeds import DEFAULT_EPISODES, evaluation_seeds
from tilemcast_agents.sweeps.cell import OwnCode, SweepCell
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.job import ALGORITHMS, Job, action_modes, make_job
from tilemcast_env import checks
from tilemcast_env.toolkit import (
    BUILT_IN,
    TASKS,
    Count,
    Settings,
    World,
    plain_message,
    read_toml,
    unread_fields,
)


class SweepFile(Settings):
    """docs/sweeps.md explains each field."""

    tasks: Annotated[tuple[str, ...], Field(min_length=1)] = (DEFAULT_TASK,)
    algorithms: tuple[str, ...] = ("ppo",)
    scenarios: Annotated[tuple[str, ...], Field(min_length=1)] = ("cell",)
    train_on: tuple[str, ...] = ()
    vary: dict[str, Any] | None = None
    seeds: Annotated[tuple[int, ...], Field(min_length=1)] = (0, 1, 2, 3, 4)
    steps: Count | None = None
    settings: dict[str, dict[str, Any]] = Field(default_factory=dict)
    policies: tuple[str, ...] = ()
    episodes: Count = DEFAULT_EPISODES
    evaluation_seed: int = 0


def plan_sweep(path: Path) -> list[SweepCell]:
    """Checks everything first. An algorithm is left out of a task that it cannot learn."""
    fields = read_toml(path)
    try:
        cells = list(_Planner(_checked(SweepFile.model_validate(fields)), path.parent).cells())
    except ValidationError as error:
        raise ValueError(f"{path}: {plain_message(error)}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    places = ((cell.name, cell.row_name, cell.scenario_name, repr(cell.point)) for cell in cells)
    return list(dict(zip(places, cells, strict=True)).values())


def _checked(sweep: SweepFile) -> SweepFile:
    evaluation_seeds(sweep.evaluation_seed, sweep.episodes)
    for task in sweep.tasks:
        checks.one_of("task", task, TASKS)
    for algo in sweep.settings:
        checks.one_of("algorithm in settings", algo, sweep.algorithms)
    for algo in sweep.algorithms:
        checks.one_of("algorithm", algo, ALGORITHMS)
        if not any(action_modes(algo, task) for task in sweep.tasks):
            raise ValueError(f"{algo} can learn none of the tasks {list(sweep.tasks)}")
    references = (name for task in sweep.tasks for name in PROFILES[task].references)
    learners = (f"{algo} trained on {name}" for algo in ALGORITHMS for name in sweep.train_on)
    taken = {"oracle", "random", CEILING_NAME, *ALGORITHMS, *learners, *references}
    for name in set(sweep.policies) & taken:
        raise ValueError(f"policies: {name!r} is a built-in name; write a folder as './{name}'")
    for name in sorted(sweep.model_fields_set & {"train_on", "seeds", "steps"}):
        if not sweep.algorithms:
            warnings.warn(f"{name} changes nothing in a sweep with no algorithms", stacklevel=3)
    return sweep


class _Planner:
    def __init__(self, sweep: SweepFile, folder: Path) -> None:
        self._sweep, self._folder = sweep, folder
        self._axis = None if sweep.vary is None else Axis.of(sweep.vary)
        for task in sweep.tasks:
            if self._axis and self._axis.top_field in unread_fields(task):
                raise ValueError(f"{self._axis.field} changes nothing in the task {task!r}")

    def _world(self, name: str, fields: Mapping[str, Any]) -> World:
        path = self._folder / name
        is_name = name in BUILT_IN or not (path.suffix or path.exists())
        return make_setup(self._sweep.tasks[0], name if is_name else path, None, None, fields).world

    def cells(self) -> Iterator[SweepCell]:
        sweep, axis = self._sweep, self._axis
        for name, fields in product(sweep.scenarios, axis.points({}) if axis else [{}]):
            world = self._world(name, fields)
            training = {other: self._world(other, fields) for other in sweep.train_on}
            stated = world.scenario.model_dump(mode="json")
            point = (axis.field, axis.value_in(stated)) if axis else None
            for task in sweep.tasks:
                protocol = (sweep.episodes, sweep.evaluation_seed)
                references = SweepCell(Setup(task, world), name, "references", *protocol, point)
                yield references
                yield from self._given_policies(references)
                yield from self._learners(references, training or {None: world})

    def _given_policies(self, base: SweepCell) -> Iterator[SweepCell]:
        for name in self._sweep.policies:
            if not is_built_in(name) and not (self._folder / name).exists():
                code = OwnCode.found(name, self._folder)
                find_policy(code.load(), base.setup)  # fails now if it is no policy
                yield base.but(entry=name, code=code)
                continue
            path = name if name in SHIPPED else str(self._folder / name)
            run = find_run(path, base.setup.task)
            if run.record.task == base.setup.task or run.record.task not in self._sweep.tasks:
                find_policy(run, base.setup)  # fails now if it does not fit
                yield base.but(entry=name, run=run)

    def _learners(self, base: SweepCell, worlds: Mapping[Any, World]) -> Iterator[SweepCell]:
        sweep, task = self._sweep, base.setup.task
        for algo, (trained_on, world) in product(sweep.algorithms, worlds.items()):
            if not action_modes(algo, task):
                continue
            settings = sweep.settings.get(algo, {})
            for searched, seed in product(_combinations(algo, settings), sweep.seeds):
                job = make_job(Setup(task, world), algo, sweep.steps, seed, settings | searched)
                _must_transfer(job, base.setup, trained_on)
                yield base.but(entry=algo, job=job, trained_on=trained_on, searched=searched)


def _combinations(algo: str, settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Of the settings that have a list of values."""
    lists = {name: values for name, values in settings.items() if isinstance(values, list)}
    for name in (name for name, values in lists.items() if not values):
        raise ValueError(f"settings.{algo}.{name} is an empty list")
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]


def _must_transfer(job: Job, scored: Setup, trained_on: str | None) -> None:
    if trained_on is not None:
        name, is_for_any_crowd = f"{job.algo} on {trained_on}", "hidden" in job.settings
        must_serve(name, job.setup.task, job.setup.world.scenario, is_for_any_crowd, scored)
