"""Options that several commands share."""

import functools
import glob
import os
import re
import tomllib
import warnings
from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal

import typer

from tilemcast_agents.cli.trace_options import TRACE_OPTIONS, trace_fields, with_options
from tilemcast_env import checks
from tilemcast_env.toolkit import FIELD_NAMES, TASKS


def _scenario(help: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="Scenario", **more)


_POLICY_NAME = re.compile(r"[A-Za-z_][\w.:]*")  # built in, or module:callable
_SCENARIO_HELP = "The system's parameters: paper, cell, stadium, a TOML file, or a run's folder."
POLICY_HELP = (
    "oracle, random, the shipped agents pretrained and generalist, a heuristic's name, "
    "a folder from tilemcast train (a run), or your own function as module:name."
)

_MODES = "; ".join(
    f"{' or '.join(spec.rules.action_modes)} for {task}" for task, spec in TASKS.items()
)

Task = Annotated[
    str | None,
    typer.Option(
        metavar="|".join(TASKS),
        help="Which env: the problem to solve.",
        show_default="energy, or that of the run in --scenario",
    ),
]
Scenario = Annotated[str, _scenario(_SCENARIO_HELP, metavar="NAME|PATH")]
OptionalScenario = Annotated[
    str | None, _scenario(_SCENARIO_HELP, metavar="NAME|PATH", show_default="cell")
]
Suite = Annotated[
    str | None,
    _scenario(
        "Many scenarios in place of one: varied, unseen, beyond, a TOML file, or a run's folder.",
        metavar="NAME|PATH",
    ),
]
Action = Annotated[
    str | None, typer.Option(metavar="MODE", help=f"The form of an action: {_MODES}.")
]
ActionScale = Annotated[
    float | None,
    typer.Option(help="How unevenly an action can divide TDMA time.", show_default="the env's"),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Changes = Annotated[
    list[str] | None,
    _scenario(
        "Any field of the scenario, as in rate_bps=2e5 or channel.radius_m=80. Repeatable.",
        "--set",
        metavar="FIELD=VALUE",
    ),
]

_FIELD_OPTIONS = {
    "viewers": Annotated[int | None, _scenario("How many viewers.")],
    "frames": Annotated[int | None, _scenario("How many frames an episode has.")],
    "viewport": Annotated[Literal["rectangle", "sphere"] | None, _scenario("A viewport's shape.")],
    "changes": Changes,
}


def with_scenario_fields(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's last parameter, `overrides`, by the options that fill it."""

    @functools.wraps(command)
    def with_fields(**given: Any) -> None:
        fields = {name: given.pop(name) for name in _FIELD_OPTIONS}
        fields |= trace_fields({name: given.pop(name) for name in TRACE_OPTIONS})
        overrides = parsed_changes(fields.pop("changes"))
        for name in overrides:
            checks.one_of("field", name, FIELD_NAMES)
        for name, value in fields.items():
            if value is not None and overrides.get(name, value) != value:
                warnings.warn(f"--set {name} is overruled by its own option", stacklevel=1)
        command(**given, overrides=overrides | {k: v for k, v in fields.items() if v is not None})

    return with_options(with_fields, _FIELD_OPTIONS | TRACE_OPTIONS)


def parsed_changes(changes: list[str] | None) -> dict[str, Any]:
    """The fields that `--set` gives: `a.b=1` is {"a": {"b": 1}}. A value is TOML, or else text."""
    fields: dict[str, Any] = {}
    for change in changes or ():
        name, equals, text = (part.strip() for part in change.partition("="))
        table, _, key = name.rpartition(".")
        inner = fields.setdefault(table, {}) if table else fields
        if not equals or not isinstance(inner, dict):
            raise ValueError(f"expected FIELD=VALUE, with each field set once, not {change!r}")
        if key in inner:
            warnings.warn(f"{name} is set twice, and the last value counts", stacklevel=1)
        inner[key] = _value(text)
    return fields


def parsed_policies(given: Iterable[str]) -> dict[str, str | list[str]]:
    """The policies that `--policy` gives, by name.

    `a` names itself, `a=b` names b, and `a=b,c`, `a=b*` or a repeated `a=` make a list.
    """
    named: dict[str, list[str]] = {}
    for text in given:
        name, listed = _name_and_policies(text)
        if not name or _is_path(text):
            named[text] = [text] if named.get(text, [text]) == [text] else [*named[text], text]
            continue
        for one in [listed] if _is_path(listed) else listed.split(","):
            if not one:
                raise ValueError(f"expected NAME=POLICY or NAME=A,B,C, not {text!r}")
            named.setdefault(name, []).extend(_matches(one) or [one])
    return {name: ones if len(ones) > 1 else ones[0] for name, ones in named.items()}


def _name_and_policies(text: str) -> tuple[str, str]:
    """Split at the first "=" that a policy follows, since both a name and a path may hold one."""
    splits = [(text[:at], text[at + 1 :]) for at, letter in enumerate(text) if letter == "="]
    for name, listed in splits:
        parts = listed.split(",")
        if _is_path(listed) or all(_matches(one) or _POLICY_NAME.fullmatch(one) for one in parts):
            return name, listed
    return next((split for split in splits if split[0].count("(") == split[0].count(")")), ("", ""))


def _matches(pattern: str) -> list[str]:
    if _is_path(pattern):
        return [pattern]
    return sorted(glob.glob(os.path.expanduser(pattern)))  # noqa: PTH111, PTH207


def parsed_measures(given: Iterable[str]) -> dict[str, str]:
    measures: dict[str, str] = {}
    for text in given:
        name, _, function = text.rpartition("=")
        if not name or name in measures:
            raise ValueError(f"expected NAME=module:function, with each name once, not {text!r}")
        measures[name] = function
    return measures


def _is_path(text: str) -> bool:
    return bool(text) and os.path.exists(os.path.expanduser(text))  # noqa: PTH110, PTH111


def parsed_axis(given: list[str]) -> dict[str, list[Any]]:
    """The field and values that `--vary` gives: `a=1,2` is {"a": [1, 2]}."""
    name, equals, text = (part.strip() for part in given[0].partition("="))
    if len(given) > 1 or not equals:
        raise ValueError(f"give --vary once, as FIELD=A,B,C, not {' '.join(given)!r}")
    values = _value(f"[{text}]")
    return {
        name: values if isinstance(values, list) else [_value(v.strip()) for v in text.split(",")]
    }


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return {"true": True, "false": False}.get(text.lower(), text)
