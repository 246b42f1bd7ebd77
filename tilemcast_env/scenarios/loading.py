"""A scenario from a name, a TOML file, a dict or an env, with overrides."""

import os
import re
import tomllib
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import gymnasium as gym
from pydantic import BaseModel, ValidationError

from tilemcast_env import checks
from tilemcast_env.scenarios.built_in import BUILT_IN
from tilemcast_env.scenarios.fields import plain_message
from tilemcast_env.scenarios.settings import PATH_FIELDS, Scenario
from tilemcast_env.traces import read_text

ScenarioLike: TypeAlias = (
    "str | os.PathLike[str] | Mapping[str, Any] | Scenario"
    " | gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any]"
)

_MOST_TOML_BYTES = 1_000_000
_MOST_KEY_PARTS = 16  # the parser's time and memory grow with their square
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{_MOST_KEY_PARTS}}}")
# An open string runs to the end of its line or file, so that no text is searched twice.
_STRING_OR_COMMENT = re.compile(
    r'(?s)"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+"
)
_DEFAULT_KINDS = {"views": "zipf", "channel": "discrete"}
# By id. Pydantic's `model_copy` and `model_construct` validate nothing, so any other is checked.
_VALID: "WeakValueDictionary[int, Scenario]" = WeakValueDictionary()
# By id, those that keep a built-in energy budget from before their `frames` were changed.
UNSCALED_BUDGETS: "WeakValueDictionary[int, Scenario]" = WeakValueDictionary()


def load_scenario(scenario: ScenarioLike = "paper", /, **overrides: Any) -> Scenario:
    """A scenario, which holds all parameters of the system, from a name, a file or a dict.

    Args:
        scenario: `paper` (3 viewers), `cell` (8) or `stadium` (64); the path of a TOML file; a
            dict; a `Scenario`; or an env. A file or dict changes its `base`, by default `paper`.
        **overrides: fields to replace. `views` and `channel` merge with what is there, unless they
            name another `kind`. A built-in energy budget scales with `frames`, a `Scenario`'s not.

    Returns:
        A validated, frozen `Scenario`.

    Raises:
        ValueError: names the field, and the file if there is one.
        FileNotFoundError: there is no such file.

    Example:
        >>> hall = tm.load_scenario("cell", viewers=20, channel={"radius_m": 30})
        >>> env = gym.make("TileMcast/Energy-v0", scenario=hall)
    """
    if isinstance(scenario, gym.Env | gym.vector.VectorEnv):
        scenario = getattr(scenario.unwrapped, "scenario", scenario)
        if isinstance(scenario, tuple):
            raise ValueError("this vector env plays a suite; its scenario[i] is that of sub-env i")
    if isinstance(scenario, Scenario):
        changed = build_scenario(vars(scenario), overrides) if overrides else _checked(scenario)
        if id(scenario) in UNSCALED_BUDGETS and "energy_budget_j" not in overrides:
            UNSCALED_BUDGETS[id(changed)] = changed
        return changed
    if isinstance(scenario, Mapping):
        return build_scenario(scenario, overrides)
    if not isinstance(scenario, str | os.PathLike):
        raise ValueError(f"scenario must be a name, a path, a dict or a Scenario, not {scenario!r}")
    if scenario in BUILT_IN:
        return build_scenario({"base": scenario}, overrides)
    path = Path(scenario).expanduser()
    if not path.suffix and len(path.parts) <= 1 and not path.is_file():
        checks.one_of("scenario", str(scenario), BUILT_IN)
    fields = with_paths_beside(path, read_toml(path))
    if {"scenarios", "ranges"} & set(fields):
        raise ValueError(f"{path} holds a suite, so give it as suite (--suite)")
    try:
        return build_scenario(fields, overrides)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _checked(scenario: Scenario) -> Scenario:
    """Itself, unless validation changes a value's form, as from a list to a tuple."""
    if _VALID.get(id(scenario)) is not scenario:
        rebuilt = _validate(type(scenario), vars(scenario))
        if repr(vars(rebuilt)) != repr(vars(scenario)):
            return rebuilt
        _VALID[id(scenario)] = scenario
    return scenario


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file in any common encoding."""
    text = read_text(path, max_bytes=_MOST_TOML_BYTES, remedy="save it as UTF-8").text
    if not text.strip():
        raise ValueError(f"{path}: the file is empty")
    bare = _STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if key := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, key.start()) + 1
        raise ValueError(f"{path}, line {line}: the limit is {_MOST_KEY_PARTS} dotted parts a key")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        escape = any(word in str(error).lower() for word in ("escape", "hex value"))
        hint = ". Write a Windows path in 'single quotes' or with /" if escape else ""
        raise ValueError(f"{path}: not valid TOML: {error}{hint}") from None


def with_paths_beside(file: Path, fields: Mapping[str, Any]) -> dict[str, Any]:
    """`fields`, with the paths of data taken as relative to the file that names them."""
    resolved = dict(fields)
    for name in PATH_FIELDS:
        if isinstance(text := fields.get(name), str) and text:
            resolved[name] = path_beside(file, name, text)
    return resolved


def path_beside(file: Path, field: str, text: str) -> str:
    if any(character < " " for character in text):
        raise ValueError(
            f"{file}: {field} {text!r} holds a control character. "
            "Write a Windows path in 'single quotes' or with /"
        )
    return str(file.absolute().parent / Path(text.replace("\\", "/")).expanduser())


def build_scenario(stated: Mapping[str, Any], *changes: Mapping[str, Any]) -> Scenario:
    """The `base` that `stated` names, with its other fields and then each of `changes` on top."""
    stated = dict(stated)
    base = BUILT_IN[checks.one_of("base", stated.pop("base", "paper"), BUILT_IN)]
    scenario = _validate(Scenario, reduce(_merged, (stated, *changes), base))
    changes_budget = any("energy_budget_j" in fields for fields in changes)
    frames, budget_j = (Scenario.model_fields[key].default for key in ("frames", "energy_budget_j"))
    budgeted_frames = round(frames * scenario.energy_budget_j / budget_j, 6)  # were it built in
    if not changes_budget and "energy_budget_j" not in stated:
        scaled_j = scenario.energy_budget_j * (scenario.frames / frames)
        scenario = scenario.model_copy(update={"energy_budget_j": scaled_j})
    elif not changes_budget and stated.get("frames") == budgeted_frames != scenario.frames:
        UNSCALED_BUDGETS[id(scenario)] = scenario
    _VALID[id(scenario)] = scenario
    return scenario


def _validate(kind: type[Scenario], fields: Mapping[str, Any]) -> Scenario:
    try:
        return kind.model_validate({name: _table(value) for name, value in fields.items()})
    except ValidationError as error:
        raise ValueError(plain_message(error)) from None


def _table(value: Any) -> Any:
    """Settings as their fields, since pydantic takes ready ones on trust."""
    return dict(vars(value)) if isinstance(value, BaseModel) else value


def _merged(fields: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**fields, **changes}
    for name, default_kind in _DEFAULT_KINDS.items():
        old, new = _table(fields.get(name, {"kind": default_kind})), changes.get(name)
        both_tables = isinstance(old, Mapping) and isinstance(new, Mapping)
        if both_tables and new.get("kind", old.get("kind")) == old.get("kind"):  # type: ignore[union-attr]
            merged[name] = {**old, **new}  # type: ignore[dict-item]
    if "noise_w" in changes:  # the later of the two ways to state the noise holds
        merged["noise_dbm_per_hz"] = changes.get("noise_dbm_per_hz")
    elif merged.get("noise_dbm_per_hz") is not None:
        merged.pop("noise_w", None)
    return Scenario._with_noise_of_band(merged)  # type: ignore[operator,no-any-return]
