"""Everything that a read assumed or dropped, gathered by kind."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

_JOINERS = "\u200c\u200d"  # invisible, but part of Persian and Indic names


class TraceWarning(UserWarning):
    """A warning that part of a recording was lost or is in doubt. The result's `notes` repeat it.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", tm.TraceWarning)  # refuse such files
    """


def printable(text: str) -> str:
    """Text from a file with its control characters spelled out, so no terminal obeys them."""
    if text.isprintable():
        return text
    return "".join(
        c if c.isprintable() or c in _JOINERS else c.encode("unicode_escape").decode() for c in text
    )


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def file_error(path: Path, problem: str, line: int = 0, row_word: str = "line") -> ValueError:
    """The error for bad input: file, line (if there is one), problem."""
    place = f"{path}, {row_word} {line}" if line else str(path)
    return ValueError(printable(f"{place}: {problem}"))


def check_limit(path: Path, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise file_error(path, f"{count:,} is over the limit of {limit:,} {what}")


@dataclass
class _Finding:
    is_warning: bool
    is_guess: bool = False
    examples: list[str] = field(default_factory=list)
    rows: dict[tuple[str, str], list[int]] = field(default_factory=dict)  # by file and row word

    def details(self) -> str:
        shown = list(self.examples)
        for (name, row_word), lines in self.rows.items():
            word = f"{row_word}s" if len(lines) > 1 else row_word
            shown.append(f"{name} ({word} {listed([str(line) for line in sorted(lines)], 3)})")
        return f": {listed(shown)}" if shown else ""


class Report:
    """The notes and warnings of one read: a line for each kind, however many rows share it."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.shift_s = 0.0  # the furthest that a recording's clock was moved to start at 0
        self._findings: dict[str, _Finding] = {}
        self._used_options: set[str] = set()
        self._overruled_options: dict[str, str] = {}  # each with the finding that says why

    def name(self, path: Path) -> str:
        """A file's name within what the user asked for."""
        return path.name if path == self.root else path.relative_to(self.root).as_posix()

    def error(self, problem: str) -> ValueError:
        """The error for a problem of the whole file or folder."""
        return file_error(self.root, problem)

    def note(self, kind: str, *examples: str | Path, warn: bool = False) -> None:
        """Record an assumption or a routine oddity, with the files or names that it concerns."""
        finding = self._findings.setdefault(kind, _Finding(warn))
        finding.is_warning |= warn
        finding.examples += [self.name(one) if isinstance(one, Path) else one for one in examples]

    def warn(self, kind: str, *examples: str | Path) -> None:
        """Record something that the user would not expect, and so must be warned of."""
        self.note(kind, *examples, warn=True)

    def guess(self, kind: str, *, warn: bool = False) -> None:
        """Record a default that stood in for what a file leaves open, and that results rest on."""
        self.note(kind, warn=warn)
        self._findings[kind].is_guess = True

    def use(self, option: str) -> None:
        """Record that an option was followed for some file."""
        self._used_options.add(option)

    def settle(self, option: str, given: object, followed: object, reason: str) -> None:
        """Record whether the value that was `followed` is the one `given`, and if not, why."""
        if given == followed:
            self.use(option)
        elif given is not None:
            self._overruled_options[option] = f"{option} is not used, as {reason}"
            self.note(self._overruled_options[option])

    def unused_options(self) -> set[str]:
        """The options that were given, and that every file overruled."""
        return set(self._overruled_options) - self._used_options

    def note_rows(
        self, kind: str, path: Path, lines: Sequence[int], row_word: str = "line", warn: bool = True
    ) -> None:
        """Record a finding about some rows of a file, if there are any."""
        if lines:
            self.note(kind, warn=warn)
            self._findings[kind].rows.setdefault((self.name(path), row_word), []).extend(lines)

    def lines(self, *, warnings_only: bool = False) -> tuple[str, ...]:
        return tuple(
            printable(kind + finding.details())
            for kind, finding in self._findings.items()
            if finding.is_warning or not warnings_only
        )

    def guesses(self) -> list[str]:
        """The guesses that are not warnings already."""
        return [printable(k) for k, f in self._findings.items() if f.is_guess and not f.is_warning]

    def emit_warning(self, used_elsewhere: Collection[str] = ()) -> None:
        """Raise one warning for all problems, at the line that called the public reader."""
        for option in self.unused_options().difference(used_elsewhere):
            self.warn(self._overruled_options[option])
        if problems := self.lines(warnings_only=True):
            message = printable(f"{self.root}: " + "; ".join(problems))
            warnings.warn(message, TraceWarning, stacklevel=3)
