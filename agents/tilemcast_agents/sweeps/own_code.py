"""A user's `module:callable` in a sweep: a policy, a measure or a training function."""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import gymnasium as gym

from tilemcast_agents.playing.layers import is_from_sb3
from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.policies.loading import find_policy
from tilemcast_agents.policies.own import imported, own_code
from tilemcast_agents.sweeps.own_modules import file_digests, forget_edited
from tilemcast_env import checks
from tilemcast_env.toolkit import TASKS, World

_NO_POLICY = (type(None), list, tuple)
_added_folders: set[str] = set()


class OwnCode(NamedTuple):
    """A user's `module:callable`, the folder to import it from, and a digest of its source.

    The digest covers its module's file and those of the user's own modules that it imports.
    """

    name: str
    folder: str
    digest: str = ""

    @classmethod
    def found(cls, name: str, folder: Path | str, role: str = "the policy") -> Self:
        """The code as its files are at present, even if this process has imported them before."""
        code, module = cls(name, str(Path(folder).absolute())), name.partition(":")[0]
        code._look_in_folder()
        forget_edited(module)
        home = str(getattr(code.load(role), "__module__", ""))  # a package may import it lazily
        home = home if home.startswith(f"{module}.") else module
        forget_edited(home)
        digests = file_digests(module, home)
        if digests.keys() == {module}:  # as stored cells are named
            return code._replace(digest=digests[module])
        text = "".join(f"{key} {digests[key]}\n" for key in sorted(digests))
        return code._replace(digest=hashlib.sha256(text.encode()).hexdigest())

    def must_be_current(self) -> None:
        """Refuse files that differ from the digest, so that `load` gives the code that it names."""
        if self.found(self.name, self.folder, "the code") != self:
            raise ValueError(
                f"the files of {self.name} are not those that the sweep began with. They were "
                "edited since, or this worker has another copy of them"
            )

    def load(self, role: str = "the policy") -> Any:
        self._look_in_folder()
        return imported(self.name, role)

    def _look_in_folder(self) -> None:
        """Put its folder on `sys.path`, in place of an earlier sweep's with like-named modules."""
        if self.folder not in sys.path:
            sys.path[:] = [*(one for one in sys.path if one not in _added_folders), self.folder]
            _added_folders.add(self.folder)


@dataclass(frozen=True)
class OwnJob:
    """One call of a user's `function(env, seed, **settings)`, which returns or yields policies.

    `setup` states the env's actions and padding. With a `suite`, it holds the first world.
    """

    code: OwnCode
    setup: Setup
    suite: dict[str, World] | None
    seed: int
    settings: dict[str, Any]

    def __post_init__(self) -> None:
        try:
            inspect.signature(self.code.load()).bind(None, self.seed, **self.settings)
        except TypeError as error:
            arguments = ", ".join(["env", "seed", *(f"{name}=..." for name in self.settings)])
            raise ValueError(f"{self.code.name} must take ({arguments}): {error}") from None

    @property
    def worlds(self) -> list[World]:
        return list(self.suite.values()) if self.suite else [self.setup.world]

    def description(self) -> dict[str, Any]:
        """All that the training depends on, but for its worlds."""
        env = {key: value for key, value in vars(self.setup).items() if key != "world"}
        code = {"algo": self.code.name, "digest": self.code.digest}
        return env | code | {"seed": self.seed, "settings": self.settings}

    def learn(self) -> Any:
        """The policy; or a generator, for `points`."""
        options = self.setup.options()
        if self.suite:
            options["suite"] = self.suite
        env = gym.make(f"tilemcast_env:{TASKS[self.setup.task].env_id}", **options)
        with own_code(self.code.name):
            policy = self.code.load()(env, self.seed, **self.settings)
        if isinstance(policy, _NO_POLICY):
            raise ValueError(f"{self.code.name} must return a policy, not {policy!r:.80}")
        return policy

    def points(self, learning: Iterator[Any]) -> Iterator[tuple[int, Any]]:
        """The env steps and policies that a generator yields, checked. There is at least one."""
        wanted, steps, policy = f"{self.code.name} must yield (env steps so far, policy)", 0, None
        while True:
            try:
                with own_code(self.code.name):
                    point = next(learning)
            except StopIteration as end:
                if policy is None or not (end.value is None or end.value is policy):
                    raise ValueError(f"{wanted} at least once, and return nothing") from None
                return
            if not isinstance(point, tuple) or len(point) != 2 or isinstance(point[1], _NO_POLICY):
                raise ValueError(f"{wanted}, not {point!r:.80}")
            steps = checks.whole_number(f"{self.code.name}'s env steps so far", point[0], steps)
            yield steps, (policy := point[1])

    def play(self, policy: Any, there: Setup, seeds: range) -> Rollouts:
        setup = self.setup_for(policy, Setup(there.task, there.world))
        return find_policy(policy, setup, name=self.code.name).play(seeds)

    def setup_for(self, policy: Any, scored: Setup) -> Setup:
        """The env that scores it: for a function, one like that in which it learned.

        A model brings its own actions, padding and wrappers.
        """
        return scored if is_from_sb3(policy) else replace(self.setup, world=scored.world)
