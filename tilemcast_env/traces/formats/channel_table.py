"""Tables of gain, SNR or RSRP: a user's own, and those of Raca et al. 2020 (UCC 5G)."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.formats.refusals import likeliest_layout, likely_readings, refuse_header
from tilemcast_env.traces.formats.with_header import Table, file_names, is_link_direction
from tilemcast_env.traces.options import how_to_name, how_to_set
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.report import Report, quoted
from tilemcast_env.traces.tables.columns import LOSS_WORDS, Column, bare_title, title_words
from tilemcast_env.traces.tables.rows import Rows, TableFile
from tilemcast_env.traces.tables.timestamps import timestamps_s

# Outside these lie only fillers, such as -200, -999 or 2147483647. The order is the preference.
_POSSIBLE_DB = {"gain": (-300, 100), "snr": (-90, 120), "rsrp": (-190, -1)}
_LINEAR_OFFSET_DB = {"linear": 0, "mw": 0, "w": 30}
_UCC_UNITS = {"snr": "dB", "rsrp": "dBm"}
_RARE_SNR_DB, _RARE_GAIN_DB = 50, 20
_UPLINK_NAME = re.compile(r"\b(ul|up ?link|pusch|pucch|srs)(si?nr)?\b")
_UPLINK, _DOWNLINK = {"ul", "uplink", "pusch", "pucch"}, {"dl", "downlink", "pdsch", "pdcch"}


class ChannelTable(Table):
    roles = ("time", "frame", "viewer", *_POSSIBLE_DB)
    timing = Timing(any_order=True, long_gap_s=5.0)  # phones that log at 1 Hz often skip this long

    def has_values(self, roles: Collection[str]) -> bool:
        return any(reading in roles for reading in _POSSIBLE_DB)

    def read(self, files: Sequence[Path]) -> Iterator[Recording]:
        for path, name in zip(files, file_names(files), strict=True):
            file = self.open(path)
            rows = self.read_columns(file, (self.choose_reading(file), "viewer"))
            used = []
            for title in filter(is_link_direction, rows.extra_cells):
                if kept := one_direction(rows, rows.extra_cells[title], self.report):
                    rows, used = kept, [title]
            rows = self.review_other_columns(rows, used)
            yield from self.split_recordings(rows, self.levels_db(rows), name)

    def choose_reading(self, file: TableFile) -> str:
        """Which of gain, SNR and RSRP to read. The first file decides, as they do not mix."""
        offered = [reading for reading in _POSSIBLE_DB if reading in file.layout.roles]
        offered.sort(key=lambda reading: reading not in self.named)
        if self.reading is None:
            self.reading = self.options.reading or offered[0]
            is_chosen = self.options.reading or self.reading in self.named
            if not is_chosen and len(offered) > 1:
                other = how_to_set("channel_reading", offered[1])
                self.report.note(f"the {self.reading} column is used; see {other}")
        if self.reading not in offered:
            other = how_to_set("channel_reading", offered[0])
            naming = how_to_name(**{self.reading: "TITLE"})
            raise file.error(f"there is no {self.reading} column; see {other} or {naming}")
        return self.reading

    def levels_db(self, rows: Rows) -> Floats:
        """The reading as (rows, 1), with NaN where it is missing or impossible."""
        reading = str(self.reading)
        column, numbers = rows.columns[reading], rows.numbers(reading)
        unit = column.unit or _default_unit(reading, column, numbers, rows, self.report)
        if unit in _LINEAR_OFFSET_DB:
            numbers = 10 * np.log10(numbers) + _LINEAR_OFFSET_DB[unit]
        title = quoted(column.title)
        is_loss = reading == "gain" and re.search(LOSS_WORDS, title_words(column.title))
        if is_loss and (numbers > 0).sum() > (numbers < 0).sum():
            self.report.note(f"{title} is a loss, so the gain is its inverse")
            numbers = -numbers
        elif reading == "gain" and (numbers > _RARE_GAIN_DB).sum() > np.isfinite(numbers).sum() / 2:
            self.report.warn(
                f"{title} holds gains of over +{_RARE_GAIN_DB} dB, as if more power arrived than "
                "was sent; if it is a loss, negate it or title it path_loss"
            )
        if _UPLINK_NAME.search(title_words(f"{rows.path.stem[-40:]} {column.title}")):
            self.report.guess(f"{title} is of the uplink, by its own name or its file's")
        low, high = _POSSIBLE_DB[reading]
        return np.where((numbers >= low) & (numbers <= high), numbers, np.nan)[:, None]

    def refuse(self, path: Path, lines: Sequence[str]) -> NoReturn:
        advice = (
            "A table of channels needs a header such as time_s,viewer,snr_db (or gain, gain_db, "
            "rsrp_dbm). Other columns are named by title, or by position from 1, as in "
            f"{how_to_name(time_s='1', snr_db='TITLE')}"
        )
        layout = likeliest_layout(path, lines, self)
        lacks_reading = layout and not self.has_values(layout.roles)
        if layout and lacks_reading and (offers := likely_readings(layout.titles)):
            advice = f"The reading may be {' or '.join(offers[:8])}. {advice}"
        refuse_header(path, layout, self, ["gain/snr/rsrp"], advice)


class Ucc5g(ChannelTable):
    name = "ucc5g"
    # The name is telling enough in any folder.
    published_path = r"(.*/)?[A-Z]_\d{4}\.\d\d\.\d\d_\d\d\.\d\d\.\d\d\.csv"
    options_used = ("columns",)
    timing = Timing(separate_starts=True, untidy_times=True, routine_length=0, long_gap_s=5.0)

    def recognises(self, path: Path, lines: Sequence[str]) -> bool:
        layout = self.find_header(lines)
        if layout is None or "viewer" in layout.roles or {"time", "frame"} & set(self.named):
            return False
        titles = {"".join(filter(str.isalpha, title.lower())) for title in layout.titles}
        return {"timestamp", "networkmode", "rsrp", "snr"} <= titles

    def read(self, files: Sequence[Path]) -> Iterator[Recording]:
        for path in files:
            file = self.open(path)
            reading = self.choose_reading(file)
            rows = self.read_columns(file, [reading])
            column = rows.columns[reading]
            if reading in _UCC_UNITS and column.unit is None:
                unit = _UCC_UNITS[reading]
                self.report.note(f"{quoted(column.title)} has no unit and was taken as {unit}")
                rows.columns[reading] = replace(column, unit=unit.lower())
            levels, time_s = self.levels_db(rows), timestamps_s(rows)
            whole = Recording(path.stem, path, rows.lines, time_s, levels, titles=(column.title,))
            cells = rows.cells[reading]
            absent = np.array([cell.strip() in ("-", "-200") for cell in cells], dtype=np.bool_)
            kind = f"rows without {reading.upper()} (- or -200) dropped"
            yield whole.drop(absent, kind, self.report, warn=False)


def one_direction(rows: Rows, cells: Sequence[str], report: Report) -> Rows | None:
    """The downlink's rows, if `cells` name the uplink for some; None if they name it for none."""
    words = {cell: bare_title(cell) for cell in set(cells)}
    if not _UPLINK & set(words.values()):
        return None
    if not _DOWNLINK & set(words.values()):
        report.guess("there are uplink rows and no downlink rows, so the uplink stands in")
        return rows
    report.note("only the downlink's rows are used")
    return rows.take(np.array([words[cell] not in _UPLINK for cell in cells]))


def _default_unit(reading: str, column: Column, numbers: Floats, rows: Rows, report: Report) -> str:
    """The unit of a title that gives none: dB, unless it is a gain that is plainly linear."""
    known, title = numbers[np.isfinite(numbers)], quoted(column.title)
    unit, other = ("dBm", "w") if reading == "rsrp" else ("dB", "linear")
    if reading == "gain" and len(known) and (known < 0).mean() < 0.9:
        if not 0 < np.median(known) <= 1 or (known < 0).mean() > 0.1:
            choice = how_to_name(gain_linear=column.title)
            problem = f"{title} could be linear or in dB; name it gain_linear or gain_db"
            raise rows.error(f"{problem}, in the file or as in {choice}")
        unit, other = "linear", "db"
    taken = f"{title} has no unit and was taken as {unit}"
    otherwise = how_to_name(**{f"{reading}_{other}": column.title})
    if unit != "linear" and _looks_linear(reading, known):
        report.warn(f"{taken}, but its values look linear; if they are, say {otherwise}")
    elif reading == "snr" or unit == "linear":
        confirm = how_to_name(**{f"{reading}_{unit.lower()}": column.title})
        report.guess(f"{taken}; confirm that with {confirm}, or say {reading}_{other} there")
    else:
        report.note(taken)  # negative values can only be logarithms
    return unit.lower()


def _looks_linear(reading: str, values: Floats) -> bool:
    """Whether values look linear: never negative, and too large, small or lopsided for dB."""
    if not len(values) or (values < 0).any():
        return False
    median = np.median(values)
    is_lopsided = len(values) >= 30 and values.mean() > 1.25 * median
    is_extreme = (values > _RARE_SNR_DB).mean() > 0.05 or 0 < median < 1
    return bool(reading == "rsrp" or is_lopsided or is_extreme)
