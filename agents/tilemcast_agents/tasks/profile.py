"""What the benchmark, training and the command line ask of a task."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from tilemcast_agents.networks.architecture import Architecture
from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.playing.rollouts import Policy, play_copies
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.tasks.simple import Oracle
from tilemcast_env.toolkit import Feed, Floats, Scene, World


@dataclass(frozen=True)
class Reference:
    """A policy that every benchmark of a task includes.

    Attributes:
        bind: `bind(env, **parameters)` gives the policy for a single or vector env. None for a
            scheme that no action plays.
        modes: the action modes that it can play; by default the task's default alone.
        reads_observations: False if it acts the same whatever it is shown.
        tune: finds its parameters in a world, on tuning seeds.
        compute: gives its rollouts for these seeds without an env.
        redraw: for a scheme, puts its schedule into a scene in place of the agent's.
        applies_to: whether a world has this reference.
    """

    bind: Callable[..., Policy] | None = None
    modes: tuple[str, ...] = ()
    reads_observations: bool = True
    tune: Callable[[World], Mapping[str, float]] | None = None
    compute: Callable[[World, range], Rollouts] | None = None
    redraw: Callable[[Scene], Scene] | None = None
    applies_to: Callable[[World], bool] = lambda world: True


class Performance(NamedTuple):
    """A policy's measure in each episode, and its figures. One that overflows a float is None."""

    by_episode: Floats
    figures: dict[str, Any]


class Measure(NamedTuple):
    """The quantity that a task scores. `key` names its mean among the figures."""

    key: str
    title: str
    lower_is_better: bool = False


RETURN = Measure("return", "return")


class TaskProfile(ABC):
    """A task's references, figures and network.

    Attributes:
        name: the task's, as in `tilemcast_env`'s table.
        references: by name, in the order of the benchmark's table.
        baseline: the reference that scores 0.
        figures: the titles of those beside the score, by key. A key ends in its SI unit.
        algorithms: the action modes that each family can learn, its default first.
        plays_oracle: False if `oracle` computes its rollouts without an env.
        protocol_scenarios: those of the leaderboard, each with the changes `protocol_fields`.
        hidden: what a causal policy cannot read of its env, of a recording's `READS`.
        training_aids: the settings that reshape rewards, of which it can use these.
        energy_field: the scenario's field that bounds the energy, if any does.
    """

    name: ClassVar[str]
    references: ClassVar[Mapping[str, Reference]]
    baseline: ClassVar[str]
    measure: ClassVar[Measure] = RETURN
    figures: ClassVar[Mapping[str, str]]
    algorithms: ClassVar[Mapping[str, tuple[str, ...]]]
    plays_oracle: ClassVar[bool] = True
    protocol_scenarios: ClassVar[tuple[str, ...]] = ("cell",)
    protocol_fields: ClassVar[Mapping[str, int]] = {}
    hidden: ClassVar[tuple[str, ...]] = ("oracle", "copy")
    training_aids: ClassVar[tuple[str, ...]] = ()
    energy_field: ClassVar[str | None] = "energy_limit_j"
    architecture: ClassVar[type[Architecture]]

    def oracle(self, world: World, seeds: range) -> Rollouts:
        return play_copies(Setup(self.name, world), Oracle, seeds)

    @abstractmethod
    def result(self, world: World, rollouts: Rollouts, oracle: Rollouts) -> Performance:
        """The performance of the policy that played `rollouts`, beside the oracle's."""

    def top_of_scale(self, world: World, oracle: Rollouts) -> Floats:
        """Each episode's measure that scores 1."""
        return self.result(world, oracle, oracle).by_episode

    def causal_ceiling(self, world: World, seeds: range) -> Floats | None:
        """Values by episode whose mean bounds that of any causal policy, if the task has such."""
        return None

    def notes(self, oracle: Rollouts) -> list[str]:
        """What a reader of these scores must know."""
        return []

    def cause_of_a_tie(self, episodes: Feed) -> str | None:
        """Why the baseline ties with the oracle in these at any energy, if that is known."""
        return None

    def steps_an_episode(self, setup: Setup) -> float:
        return setup.world.scenario.frames

    def frames_an_episode(self, frames: int) -> int:
        """Where the scenario has this many `frames`."""
        return frames
