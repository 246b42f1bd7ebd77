"""Saved runs: `run.json` and one archive of plain arrays. Loading one never unpickles.

The archive is named after its content and written first, and `run.json` last. A folder therefore
holds a whole run at every moment, even while that run is being replaced.
"""

import hashlib
import io
import json
import platform
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, Field, ValidationError, model_validator

from tilemcast_agents.files import command_text, json_text, write_atomically
from tilemcast_env import __version__, checks
from tilemcast_env.toolkit import TASKS, Positive, plain_message

FORMAT_VERSION = 1
RUN_FILE = "run.json"
CHECKPOINT_FILE = "checkpoint.npz"
_LIBRARIES = ("gymnasium", "numpy", "numba", "torch", "stable-baselines3")
_MOST_ARRAY_BYTES = 2**30
_OPTIONAL = ("suite", "share_layers", "parent")
SHARE_PREFIX = "shares."  # marks the settings and weights of a `joint` run's time shares


def split_shares(named: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A run's settings or weights in two: the rest, and the time shares' without their prefix."""
    rest = {name: value for name, value in named.items() if not name.startswith(SHARE_PREFIX)}
    return rest, {k.removeprefix(SHARE_PREFIX): v for k, v in named.items() if k not in rest}


def whole_scenarios(
    first: dict[str, Any], suite: Mapping[str, dict[str, Any]]
) -> dict[str, dict[str, Any]]:
    """Each scenario's fields, from a suite that is stored as changes to its first scenario."""
    return {name: first | changes for name, changes in suite.items()}


class Parent(BaseModel, frozen=True):
    """The run that another started from: its name at the time, and a digest of its weights."""

    name: str
    digest: str
    record: "RunRecord"


class RunRecord(BaseModel, frozen=True, allow_inf_nan=False):
    """The content of `run.json`, beside its format version and the name of its archive."""

    task: str
    env_id: str
    algo: str
    action: str
    action_scale: Positive | None
    seed: int
    steps: int  # those taken, which end with a whole rollout
    steps_asked: int | None = None
    scenario: dict[str, Any]
    suite: dict[str, dict[str, Any]] | None = None  # see `whole_scenarios`
    plugins: dict[str, str] = Field(default_factory=dict)  # class names, for the record only
    # Of the recordings that it trained on. None in the runs of the first release.
    fingerprints: dict[str, list[str]] | None = None
    settings: dict[str, Any]
    versions: dict[str, str]
    viewers: int
    levels: int
    layers: Annotated[list[dict[str, Any]], Field(min_length=1)]
    # Of a `joint` run that learned its time shares apart. Its `layers` then choose the level.
    share_layers: Annotated[list[dict[str, Any]], Field(min_length=1)] | None = None
    curve: list[tuple[int, float | None]]
    parent: Parent | None = None

    def suite_fields(self) -> dict[str, dict[str, Any]]:
        """Each scenario of its suite, by name; none for a run on one scenario."""
        return whole_scenarios(self.scenario, self.suite or {})

    def with_steps_taken(self) -> Self:
        """This record with `steps` as taken, where it holds those asked for, as older files do."""
        if self.steps_asked is not None or not self.curve:
            return self
        return self.model_copy(update={"steps": self.curve[-1][0], "steps_asked": self.steps})

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        checks.one_of("task", self.task, TASKS)
        every_task = [spec.rules for spec in TASKS.values()]
        checks.one_of(
            "action", self.action, (m for rules in every_task for m in rules.action_modes)
        )
        own = TASKS[self.task].rules
        has_shares = self.action in own.modes_with_shares
        if self.action in own.action_modes and has_shares != (self.action_scale is not None):
            raise ValueError(
                f"action_scale {self.action_scale} does not fit action {self.action!r}"
            )
        if self.share_layers and self.action != "joint":
            raise ValueError(f"share_layers do not fit action {self.action!r}")
        return self


@dataclass(frozen=True)
class Run:
    record: RunRecord
    weights: dict[str, np.ndarray]
    has_unfinished_successor: bool = False  # its folder holds another run's checkpoint

    @property
    def digest(self) -> str:
        """A short hash of its weights."""
        content = b"".join(self.weights[key].tobytes() for key in sorted(self.weights))
        return hashlib.sha256(content).hexdigest()[:12]


def library_versions() -> dict[str, str]:
    """The versions of Python, of this software, and of those libraries that are installed."""
    versions = {"python": platform.python_version(), "tilemcast-env": __version__}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def archive_bytes(arrays: Mapping[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # `np.savez` cannot refuse pickles before 2.2
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def read_archive(path: Path, content: bytes) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_ARRAY_BYTES:
                raise ValueError("it unpacks to more than 1 GiB")
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return {name: np.asarray(arrays[name]) for name in arrays.files}
    except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path} is truncated or damaged: {error}") from None


class NewerFormatError(ValueError):
    """A file is whole, but a later release wrote it."""


def versioned_json(path: Path, content: bytes, newest: int) -> dict[str, Any]:
    """A JSON object whose `format_version` this release knows."""
    try:
        fields = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is truncated or damaged: {error}") from None
    version = fields.get("format_version") if isinstance(fields, dict) else None
    must_be_known_format(path, version, newest)
    return dict(fields)


def must_be_known_format(path: Path | str, version: object, newest: int) -> None:
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{path} was not written by tilemcast: it has no format_version")
    if version > newest:
        raise NewerFormatError(
            f"{path} is in the newer format {version}, and this release reads up to {newest}. "
            "Upgrade tilemcast-env"
        )


def record_text(record: RunRecord, archive_name: str = "") -> str:
    fields = record.model_dump(exclude={name for name in _OPTIONAL if not getattr(record, name)})
    return json_text({"format_version": FORMAT_VERSION, **fields, "weights": archive_name})


def save_run(run: Run, folder: Path) -> None:
    content = archive_bytes(run.weights)
    name = _archive_name(content)
    write_atomically(folder / name, content)
    write_atomically(folder / RUN_FILE, record_text(run.record, name))
    for old in folder.glob(f"weights-{'[0-9a-f]' * 12}.npz"):
        if old.name != name:
            old.unlink()


def is_run(path: Path) -> bool:
    """Whether the path is meant as a run, whole or not."""
    return path.is_dir() or path.name == RUN_FILE


def load_run(folder: Path) -> Run:
    """`folder` may also be its `run.json`."""
    folder = folder.parent if folder.name == RUN_FILE else folder
    path = folder / RUN_FILE
    unfinished = (folder / CHECKPOINT_FILE).exists()
    if not path.is_file():
        resume = command_text("tilemcast", "train", "--out", folder, "--resume")
        hint = f"; finish it with: {resume}" if unfinished else ""
        raise FileNotFoundError(f"{folder} holds no finished run, since it has no {RUN_FILE}{hint}")
    fields = versioned_json(path, path.read_bytes(), FORMAT_VERSION)
    try:
        record = RunRecord.model_validate(fields).with_steps_taken()
    except ValidationError as error:
        raise ValueError(f"{path} is damaged: {plain_message(error)}") from None

    archive = folder / Path(str(fields.get("weights"))).name
    if not archive.is_file():
        raise FileNotFoundError(f"{folder} is incomplete: its weights, {archive.name}, are missing")
    content = archive.read_bytes()
    if _archive_name(content) != archive.name:
        raise ValueError(f"{archive} is truncated or damaged: its checksum does not match")
    weights = read_archive(archive, content)
    if not all(a.dtype.kind == "f" and np.isfinite(a).all() for a in weights.values()):
        raise ValueError(f"{archive} is damaged: it holds values that are not finite numbers")
    return Run(record, weights, unfinished)


def _archive_name(content: bytes) -> str:
    return f"weights-{hashlib.sha256(content).hexdigest()[:12]}.npz"
