"""A policy that is about to be played, with the env that it must play."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

from tilemcast_agents.playing.layers import AnyEnv
from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.playing.rollouts import Policy, play, play_copies
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.playing.user_env import UserEnv
from tilemcast_agents.policies.provenance import Provenance
from tilemcast_env.toolkit import IdleEnvError, World


@dataclass(frozen=True)
class PolicySpec:
    """A policy that is not yet bound to an env, with all that is needed to score it.

    Attributes:
        setup: makes the plain env that suits the policy.
        make: `make(env, **parameters)` gives the policy for an env.
        tune: gives those parameters, when they are first needed.
        compute: gives its rollouts for some seeds without an env.
        can_play: False for a scheme that no action plays.
        batched: whether it can take many episodes' observations at once.
        reads_observations: False if it acts the same whatever it is shown.
        user_env: the env that it must play, in place of a plain one.
        notes: what a reader of its score must know.
        provenance: what is known of its training.
    """

    setup: Setup
    make: Callable[..., Policy]
    tune: Callable[[], Mapping[str, float]] | None = None
    compute: Callable[[World, range], Rollouts] | None = None
    can_play: bool = True
    batched: bool = True
    reads_observations: bool = True
    user_env: UserEnv | None = None
    notes: tuple[str, ...] = ()
    provenance: Provenance | None = None

    @cached_property
    def parameters(self) -> dict[str, float]:
        return dict(self.tune()) if self.tune else {}

    def bind(self, env: AnyEnv) -> Policy:
        return self.make(env, **self.parameters)

    def play(self, seeds: range) -> Rollouts:
        if self.compute is not None:
            return self.compute(self.setup.world, seeds)
        given, on_copies = self.user_env, partial(play_copies, self.setup, self.bind)
        if given is None:
            return on_copies(seeds, self.batched)
        # A bare env of the other kind, single or vector, is much slower than its copy.
        if given.is_bare and given.driver.is_batch != self.batched:
            with suppress(IdleEnvError):  # the policy reads the env, so no copy will do
                return on_copies(seeds, self.batched)
        with given.borrowed() as env:
            return play(env, self.bind(env), seeds)
