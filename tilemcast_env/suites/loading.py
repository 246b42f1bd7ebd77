"""A suite from a name, a TOML file, a dict, a list or an env, with overrides."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

import gymnasium as gym

from tilemcast_env import checks
from tilemcast_env.scenarios.built_in import BUILT_IN
from tilemcast_env.scenarios.loading import (
    build_scenario,
    load_scenario,
    path_beside,
    read_toml,
    with_paths_beside,
)
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.scenarios.settings import FIELD_NAMES, Scenario
from tilemcast_env.scenarios.videos import reading_once
from tilemcast_env.scenarios.world import World, make_world
from tilemcast_env.suites.drawing import MOST_SCENARIOS, draw_changes, naming

SuiteLike: TypeAlias = (
    "str | os.PathLike[str] | Mapping[str, Any] | Sequence[Any]"
    " | gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any]"
)
BUILT_IN_SUITES = ("varied", "unseen", "beyond")
_Made = TypeVar("_Made")


class _Layers(NamedTuple):
    """A scenario of a file: the fields that all its scenarios share, and its own on top."""

    shared: Mapping[str, Any]
    own: Mapping[str, Any]


def load_suite(suite: SuiteLike, /, **overrides: Any) -> dict[str, Scenario]:
    """A suite, which is a set of named scenarios, to train or score one agent on them all.

    Args:
        suite: `varied` (for training), `unseen` or `beyond` (for scoring); a TOML file of scenarios
            or of ranges; a dict or a list of anything that `load_scenario` takes; or a suite's env.
        **overrides: fields to replace in every scenario.

    Returns:
        A dict from names to `Scenario` objects, in the suite's order, to pass as `suite=`.

    Raises:
        ValueError: names the scenario and the field, and the file if there is one.
        FileNotFoundError: there is no such file.

    Example:
        >>> tm.load_suite(["cell", "stadium"], frames=50)["stadium"].viewers
        64
    """

    def load(entry: Any, **changes: Any) -> Scenario:
        return load_scenario(entry.scenario if isinstance(entry, World) else entry, **changes)

    return _make_each(suite, load, overrides)


def suite_worlds(
    suite: SuiteLike,
    view_model: ViewModel | None = None,
    channel_model: ChannelModel | None = None,
    **overrides: Any,
) -> dict[str, World]:
    """`make_world` for each scenario of a suite, which may hold ready worlds."""
    make = partial(make_world, view_model=view_model, channel_model=channel_model)
    with reading_once():
        return _make_each(suite, make, overrides)


def as_plain_data(suite: Any) -> Any:
    """The same suite with its `Scenario`s and paths as JSON holds them."""
    if isinstance(suite, Scenario):
        return suite.model_dump(mode="json")
    if isinstance(suite, Mapping):
        return {key: as_plain_data(value) for key, value in suite.items()}
    if isinstance(suite, list | tuple):
        return [as_plain_data(value) for value in suite]
    return os.fspath(suite) if isinstance(suite, os.PathLike) else suite


def _make_each(
    suite: SuiteLike, make: Callable[..., _Made], overrides: Mapping[str, Any]
) -> dict[str, _Made]:
    file = _file_of(suite) if isinstance(suite, str | os.PathLike) else None
    table = {} if file is None else read_toml(file)
    made = {}
    with nullcontext() if file is None else naming(suite if suite in BUILT_IN_SUITES else file):
        for name, entry in (_by_name(suite) if file is None else _in_file(file, table)).items():
            with naming(f"scenario {name!r}"):
                if isinstance(entry, _Layers):
                    made[name] = make(build_scenario(*entry, overrides))
                else:
                    made[name] = make(entry, **overrides)
    return made


def _file_of(suite: "str | os.PathLike[str]") -> Path:
    if suite in BUILT_IN_SUITES:
        return Path(__file__).with_name("built_in") / f"{suite}.toml"
    path = Path(suite).expanduser()
    if not path.suffix and len(path.parts) <= 1 and not path.is_file():
        if suite in BUILT_IN:
            raise ValueError(f"{suite!r} is a scenario and no suite; a suite of one is [{suite!r}]")
        checks.one_of("suite", str(suite), BUILT_IN_SUITES)
    return path


def _by_name(suite: object, shares_a_base: bool = False) -> dict[str, Any]:
    if isinstance(suite, gym.Env | gym.vector.VectorEnv):
        suite = getattr(suite.unwrapped, "worlds", None) or suite
    if isinstance(suite, list | tuple):
        names = [_name_in_list(index, entry) for index, entry in enumerate(suite)]
        uses = Counter(names)
        names = [name if uses[name] == 1 else f"{name}-{i}" for i, name in enumerate(names)]
        if len(set(names)) < len(names):
            raise ValueError("two scenarios of the list share a name; give a dict of them by name")
        suite = dict(zip(names, suite, strict=True))
    if not isinstance(suite, Mapping):
        raise ValueError(
            f"a suite is a name, a path, or a dict or list of scenarios, not {suite!r:.80}"
        )
    if not 1 <= len(suite) <= MOST_SCENARIOS:
        raise ValueError(f"a suite holds 1 to {MOST_SCENARIOS:,} scenarios, not {len(suite):,}")
    tables = [entry for entry in suite.values() if isinstance(entry, Mapping)]
    lacks_base = not shares_a_base and any("base" not in table for table in tables)
    for name, entry in suite.items():
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"a scenario's name must be text, not {name!r}")
        if name == "base" and {"scenarios", "ranges"} & set(suite):
            raise ValueError(
                "only a file has that form. A dict maps names to scenarios, each with its own base"
            )
        is_base = name == "base" and lacks_base and entry in list(BUILT_IN)
        if is_base or (name in FIELD_NAMES and _is_no_scenario(entry)):
            raise ValueError(
                f"{name} is a field of a scenario, but a suite holds scenarios by name. "
                "Give it in each scenario, or in a file above [scenarios]"
            )
    return dict(suite)


def _is_no_scenario(entry: object) -> bool:
    """Whether an entry under a field's name holds that field's value, and not a scenario."""
    if isinstance(entry, str):
        return entry not in BUILT_IN and Path(entry).suffix.lower() != ".toml"
    if isinstance(entry, Mapping):
        return bool(entry) and set(entry).isdisjoint(("base", *FIELD_NAMES))
    return isinstance(entry, int | float | list | tuple)


def _name_in_list(index: int, entry: object) -> str:
    return Path(entry).stem if isinstance(entry, str | os.PathLike) else f"scenario-{index}"


def _in_file(file: Path, table: Mapping[str, Any]) -> dict[str, Any]:
    """A file's scenarios by name, each with the fields at the file's top, which all share."""
    shared = with_paths_beside(file, table)
    if ("scenarios" in shared) == ("ranges" in shared):
        raise ValueError("a suite's file holds either [scenarios.NAME] tables or one of [ranges]")
    if "ranges" in shared:
        drawing = shared.pop("ranges"), shared.pop("count", 64), shared.pop("seed", 0)
        draws = draw_changes(build_scenario(shared), *drawing)
        return {name: _Layers(shared, changes) for name, changes in draws.items()}
    listed = shared.pop("scenarios")
    for key in shared:
        checks.one_of("field", key, ("base", *FIELD_NAMES))
    entries = {}
    for name, entry in _by_name(listed, "base" in shared).items():
        with naming(f"scenario {name!r}"):
            own = _own_fields(file, entry)
        base = {"base": own.pop("base")} if "base" in own else {}
        entries[name] = _Layers(shared | base, own)
    return entries


def _own_fields(file: Path, entry: object) -> dict[str, Any]:
    """One scenario's fields, from a table, a built-in scenario's name, or a file's path."""
    if isinstance(entry, Mapping):
        return with_paths_beside(file, entry)
    if not isinstance(entry, str):
        raise ValueError(f"must be a table of fields, a name or a path, not {entry!r:.80}")
    path = Path(path_beside(file, "the path", entry))
    if not path.suffix and (entry in BUILT_IN or not path.is_file()):
        return {"base": checks.one_of("scenario", entry, BUILT_IN)}
    return {"base": "paper"} | with_paths_beside(path, read_toml(path))
