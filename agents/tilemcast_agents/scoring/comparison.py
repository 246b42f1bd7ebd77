"""Policies on one scenario: found first, and then played into rows."""

from collections.abc import Mapping
from typing import Any

from tilemcast_agents.playing.recording import Rollouts, recording_viewers
from tilemcast_agents.playing.trial import ACTIONS, EPISODES, OBSERVATIONS, REWARDS
from tilemcast_agents.policies.loading import is_built_in
from tilemcast_agents.policies.provenance import unlike_seeds_notes
from tilemcast_agents.progress import Stage
from tilemcast_agents.results.records import CEILING_NAME, Report, Row, Scores
from tilemcast_agents.scoring.evaluator import Evaluator
from tilemcast_agents.scoring.measures import MeasureFunction, measured
from tilemcast_agents.scoring.reports import make_report, moved_name
from tilemcast_env import checks


def _references(evaluator: Evaluator, policies: Mapping[str, Any]) -> dict[str, str]:
    """The references by their rows' names. A user's policy keeps a name that one of them has."""
    references = {}
    for name in evaluator.reference_names():
        is_taken = policies.get(name, name) != name
        if is_taken and name in ("oracle", evaluator.profile.baseline):
            raise ValueError(f"the name {name!r} belongs to a reference policy; choose another")
        references[moved_name(name) if is_taken else name] = name
    for name in {CEILING_NAME, *references} & set(policies):
        if policies[name] != references.get(name):
            raise ValueError(f"the name {name!r} belongs to another row; choose another")
    return references


class Comparison:
    """Some policies beside the references. One that cannot play is refused when this is made.

    Attributes:
        specs: by name. A list of policies is a learner, whose seed i is named `NAME[i]`.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        policies: Mapping[str, Any],
        versus: str | None = None,
        measures: Mapping[str, MeasureFunction] | None = None,
        has_references: bool = True,
    ) -> None:
        evaluator.setup.explicit()  # refuses a bad action mode
        references = _references(evaluator, policies) if has_references else {}
        self._evaluator, self._versus, self._measures = evaluator, versus, measures or {}
        if measures:
            setup = evaluator.setup
            entries = setup.world.scenario.viewers * evaluator.profile.steps_an_episode(setup)
            checks.must_fit_in_memory("outcomes by viewer", 200 * len(evaluator.seeds) * entries)
        self._names = list({**references, **policies})
        if versus is not None:
            checks.one_of("policy for versus", versus, self._names)
        self._learners: dict[str, list[str]] = {}
        self._own_players: dict[str, Any] = {}
        for name, policy in policies.items():
            players = {name: policy}
            if isinstance(policy, list | tuple):
                players = {f"{name}[{index}]": one for index, one in enumerate(policy)}
                self._learners[name] = list(players)
            if not players:
                raise ValueError(f"{name!r} is an empty list, where a learner's runs should be")
            for taken in set(players) & set(self._own_players):
                raise ValueError(f"the name {taken!r} belongs to another row; choose another")
            self._own_players |= players
        players = references | self._own_players
        self.specs = {name: evaluator.find(name, one) for name, one in players.items()}

    def report(self, seed: int, steps: dict[str, Rollouts] | None = None) -> Report:
        """Play everything, and pool each learner's seeds. `steps` is as for `scores`."""
        scores, rows = self.scores(steps), dict[str, Row | list[Row]]()
        notes = list(scores.notes)
        for name in self._names:
            if name not in self._learners:
                rows[name] = scores.policies[name]
                continue
            runs = {one: self.specs[one].provenance for one in self._learners[name]}
            rows[name] = [
                scores.policies[k].but(steps=run and run.steps) for k, run in runs.items()
            ]
            notes += unlike_seeds_notes(name, runs.values())
        protocol = (self._evaluator.setup, len(self._evaluator.seeds), seed)
        return make_report(*protocol, rows, notes, scores.causal_ceiling, self._versus)

    def scores(self, steps: dict[str, Rollouts] | None = None) -> Scores:
        """Play everything, into a row for each of `specs`. Their rollouts go into `steps`."""
        evaluator, rows, notes = self._evaluator, {}, []
        with Stage("policies", len(self.specs)) as stage, recording_viewers(bool(self._measures)):
            for name, spec in self.specs.items():
                stage.advance(0, f"playing {name}")
                rollouts = evaluator.play(spec)
                rows[name] = evaluator.row(rollouts, spec)
                notes += evaluator.notes_on(name, spec, rollouts)
                if self._measures:
                    played = (evaluator.setup.task, evaluator.outcomes(spec, rollouts), name)
                    own = {key: measured(key, one, *played) for key, one in self._measures.items()}
                    rows[name] = rows[name].but(measures=own)
                    lacking = [key for key in own if own[key] is None]
                    notes += [f"{name} is played in no env, so it has no {key}" for key in lacking]
                if steps is not None:
                    steps[name] = rollouts
                stage.advance()
        ceiling, on_ceiling = evaluator.causal_ceiling() if "oracle" in rows else (None, [])
        notes += [*on_ceiling, *evaluator.notes(), *self._wrapper_notes()]
        evaluator.forget()
        return Scores(notes=notes, causal_ceiling=ceiling, policies=rows)

    def _wrapper_notes(self) -> list[str]:
        given, notes = self._evaluator.given, []
        if given and (change := given.changes(REWARDS)):
            notes.append(f"{change}, but scores are on the rewards of the env beneath")
        plain = [name for name, policy in self._own_players.items() if is_built_in(policy)]
        if plain and given and (change := given.changes(ACTIONS, OBSERVATIONS, EPISODES)):
            notes.append(f"{change}, but {', '.join(plain)} played a plain copy of it")
        return notes
