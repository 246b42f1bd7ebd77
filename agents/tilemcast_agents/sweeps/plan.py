"""A sweep file, and the cells that it asks for."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError

from tilemcast_agents.playing.setup import (
    DEFAULT_TASK,
    Setup,
    make_setup,
    must_be_read,
    padded,
    run_named_by,
    suite_setups,
)
from tilemcast_agents.policies.loading import find_policy, is_built_in
from tilemcast_agents.policies.trained import SHIPPED, find_run, must_serve
from tilemcast_agents.results.records import CEILING_NAME
from tilemcast_agents.runs import Run
from tilemcast_agents.scoring.axis import Axis
from tilemcast_agents.scoring.measures import checked_measures
from tilemcast_agents.seeds import DEFAULT_EPISODES, MOST_SEED, evaluation_seeds
from tilemcast_agents.sweeps.cell import SweepCell
from tilemcast_agents.sweeps.own_code import OwnCode, OwnJob
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.adapting import adapted_job
from tilemcast_agents.training.job import ALGORITHMS, Job, action_modes, make_job
from tilemcast_agents.training.settings import dotted
from tilemcast_env import checks
from tilemcast_env.toolkit import (
    BUILT_IN,
    BUILT_IN_SUITES,
    TASKS,
    Count,
    Settings,
    World,
    naming,
    plain_message,
    read_toml,
)

_MOST_CELLS = 100_000


class SweepFile(Settings):
    """The fields of a sweep's TOML file, which docs/guides/sweeps.md explains."""

    tasks: Annotated[tuple[str, ...], Field(min_length=1)] = (DEFAULT_TASK,)
    algorithms: tuple[str, ...] = ("ppo",)
    scenarios: Annotated[tuple[str, ...], Field(min_length=1)] = ("cell",)
    suites: tuple[str, ...] = ()
    train_on: tuple[str, ...] = ()
    vary: dict[str, Any] | None = None
    seeds: Annotated[tuple[int, ...], Field(min_length=1)] = (0, 1, 2, 3, 4)
    steps: Count | None = None
    settings: dict[str, dict[str, Any]] = Field(default_factory=dict)
    policies: tuple[str, ...] = ()
    measures: dict[str, str] = Field(default_factory=dict)
    episodes: Count = DEFAULT_EPISODES
    evaluation_seed: int = 0


def plan_sweep(path: Path) -> list[SweepCell]:
    """The cells that a sweep file asks for, all checked before any runs.

    An algorithm is left out of a task that it cannot learn.
    """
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
    for algo in filter(is_built_in, sweep.algorithms):
        checks.one_of("algorithm", algo, ALGORITHMS)
        if not any(action_modes(algo, task) for task in sweep.tasks):
            raise ValueError(f"{algo} can learn none of the tasks {list(sweep.tasks)}")
    references = (name for task in sweep.tasks for name in PROFILES[task].references)
    learners = (f"{algo} trained on {name}" for algo in sweep.algorithms for name in sweep.train_on)
    built_in = {"oracle", "random", CEILING_NAME, *ALGORITHMS, *references}
    for name in set(sweep.policies) & {*built_in, *sweep.algorithms, *learners}:
        raise ValueError(f"policies: {name!r} is a built-in name; write a folder as './{name}'")
    for name in sorted(sweep.model_fields_set & {"train_on", "seeds", "steps"}):
        if not sweep.algorithms:
            warnings.warn(f"{name} changes nothing in a sweep with no algorithms", stacklevel=3)
    if sweep.suites and sweep.vary is not None:
        raise ValueError("vary applies to scenarios, so give the suites a sweep of their own")
    if sweep.suites and "scenarios" not in sweep.model_fields_set:
        return sweep.model_copy(update={"scenarios": ()})
    return sweep


_Place = World | dict[str, World]
"""A scenario, or the scenarios of a suite by name."""


class _Planner:
    """Makes the cells of a sweep file, whose paths are relative to `folder`."""

    def __init__(self, sweep: SweepFile, folder: Path) -> None:
        self._sweep, self._folder = sweep, folder
        self._axis = None if sweep.vary is None else Axis.of(sweep.vary)
        if (count := self._count()) > _MOST_CELLS:
            raise ValueError(
                f"it asks for {count:,} cells, and a sweep holds at most {_MOST_CELLS:,}. "
                "List fewer values, or divide it into several sweeps"
            )
        self._found = cache(OwnCode.found)
        self._measures = {
            name: OwnCode.found(path, folder, f"the measure {name}")
            for name, path in sweep.measures.items()
        }
        checked_measures(sweep.measures)

    def _count(self) -> int:
        """The number of cells, found without making any."""
        sweep, trainings = self._sweep, 0
        for task in sweep.tasks:
            for algo in self._algorithms(task):
                lists = _searched(algo, self._settings(algo)).values()
                trainings += math.prod(map(len, lists)) * len(sweep.seeds)
        others = len(sweep.tasks) * (1 + len(sweep.policies))
        places = len(sweep.scenarios + sweep.suites) * (len(self._axis.values) if self._axis else 1)
        return places * (others + trainings * max(len(sweep.train_on), 1))

    def _algorithms(self, task: str) -> list[str]:
        """The sweep's algorithms that can learn this task."""
        return [a for a in self._sweep.algorithms if not is_built_in(a) or action_modes(a, task)]

    def _settings(self, algo: str) -> dict[str, Any]:
        settings = self._sweep.settings.get(algo, {})
        return dotted(settings) if is_built_in(algo) else settings

    def _place(self, name: str, fields: Mapping[str, Any], is_suite: bool) -> _Place:
        path, task = self._folder / name, self._sweep.tasks[0]
        built_in = BUILT_IN_SUITES if is_suite else BUILT_IN
        source = name if name in built_in or not (path.suffix or path.exists()) else path
        if is_suite:
            setups = suite_setups(task, source, None, None, fields)
            return {scenario: setup.world for scenario, setup in setups.items()}
        varied = self._axis.top_field if self._axis else None
        setup = make_setup(task, source, None, None, fields, varied)
        for other in self._sweep.tasks[1:]:
            must_be_read(other, [setup.world], fields, varied)
        return setup.world

    def _is_suite(self, name: str) -> bool:
        path = self._folder / name
        if name in BUILT_IN or name in BUILT_IN_SUITES or not path.exists():
            return name in BUILT_IN_SUITES
        run = run_named_by(path)
        return bool(run.suite if run else {"scenarios", "ranges"} & set(read_toml(path)))

    def cells(self) -> Iterator[SweepCell]:
        sweep, axis = self._sweep, self._axis
        places = [*product(sweep.scenarios, [False]), *product(sweep.suites, [True])]
        for (name, is_suite), fields in product(places, axis.points({}) if axis else [{}]):
            place = self._place(name, fields, is_suite)
            training = {k: self._place(k, fields, self._is_suite(k)) for k in sweep.train_on}
            for task in sweep.tasks:
                setup, suite = _setups(task, place)
                stated = setup.world.scenario.model_dump(mode="json")
                point = (axis.field, axis.value_in(stated)) if axis else None
                protocol = (sweep.episodes, sweep.evaluation_seed)
                references = SweepCell(setup, name, "references", *protocol, point, suite)
                references = replace(references, measures=self._measures)
                yield references
                yield from self._given_policies(references)
                yield from self._learners(references, training or {None: place})

    def _given_policies(self, base: SweepCell) -> Iterator[SweepCell]:
        for name in self._sweep.policies:
            if not is_built_in(name) and not (self._folder / name).exists():
                code = self._found(name, self._folder)
                _for_each_scenario(base, partial(find_policy, code.load(), name=name))
                yield replace(base, entry=name, code=code)
                continue
            if run := self._run(name, base.setup.task):
                _for_each_scenario(base, partial(find_policy, run, name=name))
                yield replace(base, entry=name, run=run)

    def _run(self, name: str, task: str) -> Run | None:
        """A shipped agent or a saved run. None if it is for another of the sweep's tasks."""
        run = find_run(name if name in SHIPPED else str(self._folder / name), task)
        return run if run.record.task == task or run.record.task not in self._sweep.tasks else None

    def _learners(self, base: SweepCell, places: Mapping[Any, _Place]) -> Iterator[SweepCell]:
        sweep, task = self._sweep, base.setup.task
        for algo, (trained_on, place) in product(self._algorithms(task), places.items()):
            settings = self._settings(algo)
            lists = _searched(algo, settings)
            for *values, seed in product(*lists.values(), sweep.seeds):
                job: Job | OwnJob
                searched = dict(zip(lists, values, strict=True))
                chosen = settings | searched
                modes = {key: chosen.pop(key, None) for key in ("action", "action_scale")}
                setup, suite = _setups(task, place, **modes)
                entry = algo
                if not is_built_in(algo):
                    job = self._own_job(algo, base, setup, suite, seed, chosen)
                elif (start := chosen.pop("start_from", None)) is None:
                    job = make_job(suite or setup, algo, sweep.steps, seed, chosen)
                elif parent := self._run(str(start), task):
                    how = {"algo": algo, "steps": sweep.steps, "seed": seed, "settings": chosen}
                    job = adapted_job(str(start), parent, suite or setup, **how)
                    entry = f"{algo} from {start}"
                    searched.pop("start_from", None)  # each parent has a row of its own
                else:
                    continue
                _must_transfer(job, base, trained_on)
                yield replace(base, entry=entry, job=job, trained_on=trained_on, searched=searched)

    def _own_job(
        self,
        name: str,
        base: SweepCell,
        setup: Setup,
        suite: dict[str, Setup] | None,
        seed: int,
        settings: dict[str, Any],
    ) -> OwnJob:
        code = self._found(name, self._folder, "the learner")
        if suite:  # padded so that the same network can play all that scores it
            everywhere = [*suite.values(), *(base.suite or {"": base.setup}).values()]
            most = max(one.world.scenario.viewers for one in everywhere)
            setup = next(iter(padded(suite, most).values()))
        if self._sweep.steps is not None:
            if callable(function := code.load()) and _takes(function, "steps"):
                settings.setdefault("steps", self._sweep.steps)
            else:
                warnings.warn(f"steps changes nothing in {name}, which takes none", stacklevel=1)
        worlds = {key: one.world for key, one in suite.items()} if suite else None
        seed = checks.whole_number("seed", seed, 0, MOST_SEED)
        return OwnJob(code, setup if suite else setup.explicit(), worlds, seed, settings)


def _takes(function: Callable[..., Any], keyword: str) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return any(one.name == keyword or one.kind is one.VAR_KEYWORD for one in parameters)


def _setups(task: str, place: _Place, **modes: Any) -> tuple[Setup, dict[str, Setup] | None]:
    """The setup of a place's first scenario, and for a suite those of all by name."""
    if isinstance(place, World):
        return Setup(task, place, **modes), None
    suite = {name: Setup(task, world, **modes) for name, world in place.items()}
    return next(iter(suite.values())), suite


def _for_each_scenario(cell: SweepCell, check: Callable[[Setup], object]) -> None:
    """Run a check on each scenario that scores the cell, and name the one that fails."""
    for name, setup in (cell.suite or {cell.scenario_name: cell.setup}).items():
        with naming(f"scenario {name!r}"):
            check(setup)


def _searched(algo: str, settings: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The settings that have a list of values."""
    lists = {name: values for name, values in settings.items() if isinstance(values, list)}
    for name in (name for name, values in lists.items() if not values):
        raise ValueError(f"settings.{algo}.{name} is an empty list")
    return lists


def _must_transfer(job: Job | OwnJob, scored: SweepCell, trained_on: str | None) -> None:
    """Refuse a built-in algorithm's job that could not play the scenarios that score it."""
    if trained_on is not None and isinstance(job, Job):
        name, is_for_any_crowd = f"{job.algo} on {trained_on}", "hidden" in job.settings
        network = (name, job.setup.task, job.setup.world.scenario, is_for_any_crowd)
        max_viewers = job.viewers if job.suite else None
        _for_each_scenario(scored, partial(must_serve, *network, max_viewers=max_viewers))
