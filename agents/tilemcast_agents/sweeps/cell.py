"""A sweep cell: one policy, or all the references, on one task and scenario or suite."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.runs import Run
from tilemcast_agents.sweeps.own_code import OwnCode, OwnJob
from tilemcast_agents.training.job import Job
from tilemcast_env.toolkit import PATH_FIELDS, TASKS, World


@dataclass(frozen=True)
class SweepCell:
    """One piece of work, with all the data that it needs: a worker reads no traces and no run.

    It trains `job`, or scores `run` or `code`, or with none of them scores the references.

    Attributes:
        point: the field that the sweep varies, and its value here.
        suite: the scenarios that score it, of which `setup` is then the first.
        trained_on: the name of the job's scenario, where that is not the one that scores it.
        searched: the job's settings for which the sweep lists several values.
    """

    setup: Setup
    scenario_name: str
    entry: str
    episodes: int
    evaluation_seed: int
    point: tuple[str, Any] | None = None
    suite: dict[str, Setup] | None = None
    job: Job | OwnJob | None = None
    run: Run | None = None
    code: OwnCode | None = None
    trained_on: str | None = None
    searched: dict[str, Any] = field(default_factory=dict)
    measures: dict[str, OwnCode] = field(default_factory=dict)

    @property
    def row_name(self) -> str | None:
        """The name of its row in a report. None for the references, which bring their own."""
        if not (self.job or self.run or self.code):
            return None
        return f"{self.entry} trained on {self.trained_on}" if self.trained_on else self.entry

    @cached_property
    def name(self) -> str:
        """The name of its folder, which ends in a digest of all that the result depends on.

        So a changed cell is run anew. Cells of one name, such as two copies of a run, share their
        result but each has its row.
        """
        worlds = [setup.world for setup in (self.suite or {"": self.setup}).values()]
        worlds += self.job.worlds if self.job and self.trained_on else []
        facts = [TASKS[self.setup.task].env_id, self.episodes, self.evaluation_seed]
        facts += [*map(_stated_fields, worlds), *([list(self.suite)] if self.suite else [])]
        if self.job:
            described = self.job.description()
            if "parent" in described:
                described["parent"] = described["parent"]["digest"]
            facts += [{k: v for k, v in described.items() if k not in ("scenario", "suite")}]
            facts += [len(self.job.worlds)] if self.job.suite else []
        if self.code:
            facts += [self.code.name, self.code.digest]
        if self.run and self.run.has_unfinished_successor:
            facts += ["unfinished"]  # for the sake of the result's note
        facts += [[name, code.name, code.digest] for name, code in self.measures.items()]
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
        recordings = [array for world in worlds for array in world.recordings()]
        for array in [*recordings, *(self.run.weights.values() if self.run else ())]:
            digest.update(array.tobytes())
        words = [self.setup.task, Path(self.scenario_name).stem, Path(self.entry).name]
        words += [f"seed{self.job.seed}"] if self.job else []
        return re.sub(r"[^\w.-]", "_", "-".join([*words, digest.hexdigest()[:10]]))


def _stated_fields(world: World) -> dict[str, Any]:
    """A scenario's fields without paths or defaults, so that a new field changes no name."""
    fields = world.scenario.model_dump(mode="json", exclude_defaults=True)
    return {name: value for name, value in fields.items() if name not in PATH_FIELDS}
