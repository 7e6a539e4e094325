"""A CSV file as people save it: its header, its rows, and the times and numbers in them."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from typing import Self

from edgeplace.errors import InputError
from edgeplace.observe.text import label_of, read_text
from edgeplace_solvers.online.forecast import DAY

MAX_ROWS = 600_000
"""A year of minutes fits."""
LONGEST_GAP = 6 * 3600.0

_DELIMITERS = ",;\t|"
_PREAMBLE = 100
_CLOCK = re.compile(
    r"(?<![\d:.+-])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?:\s*([ap])\.?m\b)?", re.IGNORECASE
)
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
_EPOCH = re.compile(r"\d{10}(\.\d+)?|\d{13}")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")


@dataclass(frozen=True)
class Table:
    label: str
    header: list[str]
    rows: list[tuple[int, list[str]]]
    """Each with its line number."""
    delimiter: str
    clock: int
    """The column that has the time."""

    @classmethod
    def read(cls, path: Path) -> Self:
        """Whatever comes before the header, such as a title, is passed over."""
        label, lines = label_of(path), read_text(path).split("\n")
        if len(lines) > MAX_ROWS + _PREAMBLE:
            raise InputError(f"{label}: the limit for a trace is {MAX_ROWS:,} rows")
        sample = [line for line in lines[: 2 * _PREAMBLE] if line.strip()]
        # A decimal comma is in most lines too, so any other delimiter that is goes first.
        common = (d for d in _DELIMITERS[::-1] if sum(d in line for line in sample) > len(sample) / 2)
        delimiter = next(common, ",")
        records = list(_records(lines, delimiter, label))

        for at, ((_, header), (_, first)) in enumerate(islice(pairwise(records), _PREAMBLE)):
            clock = next((i for i, cell in enumerate(first) if _is_time(cell)), None)
            if clock is not None and clock < len(header) and not any(map(_is_time, header)):
                if (
                    at
                    and not header[clock]
                    and len(above := records[at - 1][1]) == len(header)
                    and all(above)
                ):
                    header = above  # The row just before the values has only units.
                rows = [row for row in records[at + 1 :] if row[1] != header]
                return cls(label, header, rows, delimiter, clock)
        raise InputError(
            f"{label}: expected a header, then rows with a time such as 13:05 or 2025-06-01T13:05"
        )

    @cached_property
    def times(self) -> list[float]:
        """Seconds from the midnight before the earliest row."""
        cells = list(self._column(self.clock))
        if _EPOCH.fullmatch(cells[0][1]) or _ISO_DAY.match(cells[0][1]):
            moments = [self._moment(line, cell) for line, cell in cells]
            earliest, offset = min(moments)
            midnight = (earliest + offset) // DAY * DAY - offset
            return [moment - midnight for moment, _ in moments]
        # Other dates are ambiguous, and a typical year's months come from different years. Only clocks count.
        times = [self._time_of_day(*cells[0])]
        for line, cell in cells[1:]:
            gap = round(self._time_of_day(line, cell) - times[-1], 6) % DAY
            if gap > LONGEST_GAP:
                raise self._fault(line, f"{cell!r} does not follow the row before: sort the rows by time")
            times.append(times[-1] + gap)
        return times

    def numbers(self, column: int) -> list[float]:
        """NaN for a blank."""
        cells = [(line, cell.lower().replace("\N{MINUS SIGN}", "-")) for line, cell in self._column(column)]
        commas = [(line, cell) for line, cell in cells if "," in cell]
        if commas and (any("." in c for _, c in cells) or all(_GROUPED.fullmatch(c) for _, c in commas)):
            line, cell = commas[0]
            raise self._fault(line, f"{cell!r} is ambiguous: write numbers with no thousands separator")
        numbers = []
        for line, cell in cells:
            text = cell.replace(",", ".")
            if cell not in _BLANKS and not (_NUMBER.fullmatch(text) and math.isfinite(float(text))):
                raise self._fault(line, f"{cell[:40]!r} in column {self.header[column]!r} is not a number")
            numbers.append(math.nan if cell in _BLANKS else float(text))
        return numbers

    def _column(self, column: int) -> Iterator[tuple[int, str]]:
        for line, cells in self.rows:
            if any(cells[len(self.header) :]):
                raise self._fault(line, f"it has more cells than the header, split at {self.delimiter!r}")
            yield line, cells[column] if column < len(cells) else ""

    def _moment(self, line: int, cell: str) -> tuple[float, float]:
        """Seconds since the epoch, and the offset from UTC that it was written with."""
        if _EPOCH.fullmatch(cell):
            return float(cell) / (1000 if len(cell) == 13 and cell.isdecimal() else 1), 0.0
        try:
            moment = datetime.fromisoformat(cell.removesuffix(" UTC"))
        except ValueError:
            raise self._fault(line, f"{cell[:40]!r} is not a time like 2025-06-01T13:05") from None
        offset = shift.total_seconds() if (shift := moment.utcoffset()) else 0.0
        return (moment.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds() - offset, offset

    def _time_of_day(self, line: int, cell: str) -> float:
        found = _CLOCK.search(cell)
        if found is None or int(found[1]) > 24 or int(found[2]) > 59:
            raise self._fault(line, f"{cell[:40]!r} is not a time like 13:05")
        hour = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
        return hour * 3600 + int(found[2]) * 60 + float((found[3] or "0").replace(",", "."))

    def _fault(self, line: int, message: str) -> InputError:
        return InputError(f"{self.label}, line {line}: {message}")


def _is_time(cell: str) -> bool:
    return len(cell) < 64 and bool(_CLOCK.search(cell) or _EPOCH.fullmatch(cell))


def _records(lines: list[str], delimiter: str, label: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]) and not cells[0].startswith("#"):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{label}, line {reader.line_num}: {error}") from None
