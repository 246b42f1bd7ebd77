"""What is known of a policy's training, and what a reader of its score must be told of it."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from tilemcast_agents.policies.away import adapting_advice, is_outside_varied
from tilemcast_agents.runs import RunRecord
from tilemcast_env import Scenario, load_scenario
from tilemcast_env.toolkit import World, make_world, unread_fields


def fingerprints_of(worlds: Sequence[World], is_suite: bool) -> dict[str, list[str]]:
    """The digests of the recordings in these worlds, by the field that names their traces."""
    if not is_suite:
        return worlds[0].fingerprints()
    joined: dict[str, list[str]] = {}
    for field_name, digests in (item for world in worlds for item in world.fingerprints().items()):
        joined[field_name] = sorted({*joined.get(field_name, ()), *digests})
    return joined


@dataclass(frozen=True)
class Provenance:
    """Where and how a policy was trained.

    Attributes:
        name: the policy's, for notes.
        scenarios: the fields of each scenario that it trained on.
        plugins: the class names of the user's view and channel models, by keyword.
        fingerprints: of the recordings that it trained on, by field. None if none were kept.
        steps: its env steps.
        settings: all else that two seeds of one learner have in common.
        parent: that of the run that it started from, named so that a note reads on.
    """

    name: str
    task: str
    scenarios: Sequence[Mapping[str, Any]]
    is_suite: bool = False
    plugins: Mapping[str, str] = field(default_factory=dict)
    fingerprints: Mapping[str, Sequence[str]] | None = None
    seed: int | None = None
    steps: int | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    parent: "Provenance | None" = None

    @classmethod
    def of_run(cls, name: str, record: RunRecord) -> Self:
        scenarios = list(record.suite_fields().values()) or [record.scenario]
        place = (scenarios, bool(record.suite), record.plugins, record.fingerprints)
        settings = record.settings | record.model_dump(include={"algo", "action", "action_scale"})
        parent = None
        if start := record.parent:
            parent = cls.of_run(f"{name} started from {start.name}, which", start.record)
            settings["parent"] = start.digest
        return cls(name, record.task, *place, record.seed, record.steps, settings, parent)

    @classmethod
    def of_worlds(cls, name: str, task: str, worlds: Sequence[World], is_suite: bool) -> Self:
        scenarios = [world.scenario.model_dump(mode="json") for world in worlds]
        return cls(
            name, task, scenarios, is_suite, worlds[0].plugins, fingerprints_of(worlds, is_suite)
        )

    def notes_in(self, world: World) -> list[str]:
        """What a reader of its score in this world must know."""
        return [*self._scenario_notes(world), *self.seen_recordings_notes(world)]

    def _scenario_notes(self, world: World, is_parent: bool = False) -> list[str]:
        """Notes for a score in this world, if it is in the training suite or is a new scenario."""
        if self.name == "generalist" and is_outside_varied(self.task, world):
            note = "generalist is scored outside the ranges of its training suite, varied"
            return [note + adapting_advice(self.task, world)]
        differences = [self._differences(load_scenario(one), world) for one in self.scenarios]
        notes = self.parent._scenario_notes(world, is_parent=True) if self.parent else []
        if self.is_suite or is_parent:
            return notes if all(differences) else [f"{self.name} trained on this scenario"]
        if not any(differences):
            return []
        note = f"{self.name} is scored on another scenario than it trained on: "
        advice = adapting_advice(self.task, world) if self.name == "pretrained" else ""
        return [note + "; ".join(differences[0]) + advice, *notes]

    def seen_recordings_notes(self, world: World) -> Iterator[str]:
        present = world.fingerprints().items()
        present_too = {k: v for k, v in present if any(one.get(k) for one in self.scenarios)}
        seen = self._trained_fingerprints() if present_too else {}
        for key, fingerprints in present_too.items():
            if seen is None:
                problem = f"trained on {key} that are gone, so its score may not be held out"
            elif shared := len(set(fingerprints) & set(seen.get(key, ()))):
                problem = (
                    f"trained on {shared} of the {len(fingerprints)} {_what(key)} in these {key}, "
                    "so it has seen them: its score is not held out"
                )
            else:
                continue
            yield f"{self.name} {problem}"
        yield from self.parent.seen_recordings_notes(world) if self.parent else ()

    def _trained_fingerprints(self) -> Mapping[str, Sequence[str]] | None:
        """The digests of its training traces, or None if neither they nor the traces are left."""
        if self.fingerprints is None:
            with suppress(ValueError, OSError), warnings.catch_warnings(action="ignore"):
                worlds = [make_world(one) for one in self.scenarios]
                return self.of_worlds(self.name, self.task, worlds, self.is_suite).fingerprints
        return self.fingerprints

    def _differences(self, trained_on: Scenario, world: World) -> list[str]:
        """A phrase for each field that the task reads, and in which the two scenarios differ."""
        ignored, differences = set(unread_fields(self.task)), []
        # Traces are the same if their content is, wherever they lie.
        for key, present in world.fingerprints().items():
            seen = (self.fingerprints or {}).get(key)
            if seen and getattr(trained_on, key):
                if set(present) <= set(seen) if self.is_suite else present == seen:
                    ignored.add(key)
                elif getattr(trained_on, key) == getattr(world.scenario, key):
                    differences.append(f"{key} holds other {_what(key)}")
        differences += [
            _difference(key, getattr(trained_on, key), getattr(world.scenario, key))
            for key in Scenario.model_fields
            if key not in ignored and getattr(trained_on, key) != getattr(world.scenario, key)
        ]
        return differences + [
            _difference(keyword, self.plugins.get(keyword), world.plugins.get(keyword))
            for keyword in {**self.plugins, **world.plugins}
            if self.plugins.get(keyword) != world.plugins.get(keyword)
        ]


def _what(key: str) -> str:
    return "videos" if key == "tile_sizes" else "recordings"


def _difference(key: str, was: object, now: object) -> str:
    if hasattr(now, "model_dump") or isinstance(now, tuple):
        return f"{key} differs"
    return f"{key} is {now}, not {was}"


def unlike_seeds_notes(learner: str, runs: Iterable[Provenance | None]) -> list[str]:
    """Notes for policies that are pooled as one learner's training seeds, and are not."""
    known, notes = [run for run in runs if run is not None], []
    seeds = [run.seed for run in known if run.seed is not None]
    if shared := sorted({seed for seed in seeds if seeds.count(seed) > 1}):
        notes.append(
            f"some runs of {learner} share the seed {shared[0]}, so they are not independent"
        )
    facts = [
        {"steps": run.steps, "scenario": [*map(load_scenario, run.scenarios)], **run.settings}
        for run in known
    ]
    keys = dict.fromkeys(key for one in facts for key in one)
    if unlike := [key for key in keys if any(one.get(key) != facts[0].get(key) for one in facts)]:
        notes.append(
            f"the runs of {learner} differ in {', '.join(unlike)}, so they are not seeds of one "
            "learner. Give each kind a name of its own"
        )
    return notes
