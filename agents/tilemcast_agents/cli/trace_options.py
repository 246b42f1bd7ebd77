"""The options that name recordings and say how to read them."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from tilemcast_env import traces

_KINDS = ("head", "channel")
# A flag that is repeated to give a list is in the singular.
_SINGULARS = {
    "viewer_names": "viewer_name",
    "recording_names": "recording_name",
    "columns": "column",
}
_FLAG_OF = {o.keyword: _SINGULARS.get(o.keyword, o.setting) for o in traces.TRACE_OPTIONS}


def _flag(annotation: Any, help: str, metavar: str | None = None) -> Any:
    return Annotated[annotation, typer.Option(help=help, metavar=metavar, rich_help_panel="Traces")]


def _reader_flags(*kinds: str) -> dict[str, Any]:
    """The flags of the options that are for just these kinds of traces."""
    flags = {}
    for option in traces.TRACE_OPTIONS:
        if option.kinds == kinds:
            metavar = "ROLE=TITLE" if option.keyword == "columns" else None
            annotation = list[str] | None if option.is_names or metavar else option.annotation
            flags[_FLAG_OF[option.keyword]] = _flag(annotation, option.help, metavar)
    return flags


TRACE_OPTIONS = {
    "head_traces": _flag(Path | None, "Recorded head motion: a file or a folder."),
    **_reader_flags("head"),
    "tile_sizes": _flag(Path | None, "The sizes of a video's tiles: a file or a folder."),
    "channel_traces": _flag(Path | None, "Measured channels: a file or a folder."),
    **_reader_flags("channel"),
    "channel_fading": _flag(bool | None, "Add fast fading to measured channels."),
    **_reader_flags(*_KINDS),
}


def with_options(command: Callable[..., None], options: Mapping[str, Any]) -> Callable[..., None]:
    """The command, showing Typer these options in place of its last parameter."""
    *own, _ = inspect.signature(command).parameters.values()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in options.items()
    ]
    command.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    return command


def with_reader_flags(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with the trace readers' flags in place of its `**flags`."""
    return with_options(command, {flag: TRACE_OPTIONS[flag] for flag in _FLAG_OF.values()})


def reader_keywords(flags: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """The values of the flags that one kind of reader takes, by its keywords."""
    keywords = [option.keyword for option in traces.TRACE_OPTIONS if kind in option.kinds]
    given = {keyword: flags[_FLAG_OF[keyword]] for keyword in keywords}
    return given | {"columns": _column_titles(given["columns"])}


def flags_only_for(kind: str, flags: Mapping[str, Any]) -> list[str]:
    """The given flags that no other kind of traces takes, as they are typed."""
    return [f"--{f.replace('_', '-')}" for f in _reader_flags(kind) if flags[f] is not None]


def trace_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario fields that the values of `TRACE_OPTIONS` set."""
    plurals = {flag: keyword for keyword, flag in _SINGULARS.items()}
    fields = {plurals.get(f, f): value for f, value in given.items() if value not in (None, [], ())}
    given_kinds = {kind for kind in _KINDS if f"{kind}_traces" in fields}
    titles = _column_titles(fields.pop("columns", None))
    return fields | _columns_by_kind(titles, given_kinds)


def _column_titles(flags: Sequence[str] | None) -> dict[str, str]:
    """The values of `--column`, as titles by role."""
    titles: dict[str, str] = {}
    for flag in flags or ():
        role, equals, title = (part.strip() for part in flag.partition("="))
        if not equals or role in titles:
            raise ValueError(f"--column expects ROLE=TITLE, with each role once, not {flag!r}")
        titles[role] = title
    return titles


def _columns_by_kind(titles: Mapping[str, str], given_kinds: set[str]) -> dict[str, dict[str, str]]:
    """The fields `head_columns` and `channel_columns` that these column titles set.

    Both kinds have a time and a viewer, so a prefix or the other flags must say whose it is.
    """
    kinds = {}
    for key in titles:
        prefix = key.partition(".")[0]
        kinds[key] = {prefix} if prefix in _KINDS else traces.column_kinds(key)
    named_kinds = {kind for options in kinds.values() if len(options) == 1 for kind in options}
    fields: dict[str, dict[str, str]] = {}
    for key, title in titles.items():
        choices = [k for k in (kinds[key], given_kinds, named_kinds) if len(k) == 1]
        if not choices:
            raise ValueError(
                f"--column {key} could be for head or channel traces; "
                f"write head.{key} or channel.{key}"
            )
        [kind] = choices[0]
        fields.setdefault(f"{kind}_columns", {})[key.removeprefix(f"{kind}.")] = title
    return fields
