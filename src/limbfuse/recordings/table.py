"""Any table of numbers, as people, loggers and spreadsheets save it."""

import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from limbfuse import limits
from limbfuse.arrays import Floats
from limbfuse.errors import LimbfuseError, Notice
from limbfuse.recordings import cells
from limbfuse.recordings.entries import shown, suggestion
from limbfuse.recordings.table_layout import Layout, find_layout, is_comment, split
from limbfuse.recordings.text import line_blocks
from limbfuse.recordings.unit_names import standard_unit

_HEAD_CHARS = 2**21
_DAMAGED_SHARE = 0.1  # of the rows; beyond it the table is misread, not damaged
_BRACKETED = re.compile(r"[(\[{]([^\[\]{}]*)[)\]}]\s*$")


@dataclass(frozen=True)
class Column:
    label: str  # as the file has it
    key: str  # in lower case with underscores, without a unit in brackets
    unit: str  # as unit_names spells it, else as the file does, else empty


def name_column(label: str, unit: str = "") -> Column:
    """`Acc X (m/s²)` has the key `acc_x` and the unit `m/s^2`."""
    name = label
    if (bracketed := _BRACKETED.search(label)) and not re.fullmatch(r"\d+|[xyzwXYZW]", bracketed[1]):
        name, unit = label[: bracketed.start()], bracketed[1]
    elif (joined := re.fullmatch(r"(.+?)(?: in | / |, )(.+)", label)) and standard_unit(joined[2]):
        name, unit = joined.groups()
    key = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).lower()).strip("_")
    return Column(label, key, standard_unit(unit) or unit.strip("()[] "))


def open_table(path: Path | str, name: str | None = None) -> "Table":
    """Find a table's columns. Its rows are read on request. `name` stands for the path in messages."""
    path, name = Path(path), name or str(path)
    head: list[str] = []
    size = 0
    for lines, _ in line_blocks(path, name):
        head += lines[: limits.MAX_HEADER_LINES + 100 - len(head)]
        size += sum(map(len, lines))
        if len(head) >= limits.MAX_HEADER_LINES + 100 or size > _HEAD_CHARS:
            break
    return Table(path, name, find_layout(head, name))


class Table:
    def __init__(self, path: Path, name: str, layout: Layout) -> None:
        self.path = path
        self.name = name
        self.layout = layout
        self.columns = tuple(map(name_column, layout.labels, layout.units))
        self.date_order: str | None = None  # dmy or mdy, for dates that could be either
        self.only: tuple[int, str] | None = None  # read only the rows with this text in this column
        self.notices: list[Notice] = []  # what the last `read` left out

    @property
    def has_header(self) -> bool:
        return any(column.label for column in self.columns)

    def find(self, *keys: str) -> int | None:
        """The column with the first of these keys that the table has."""
        for key in keys:
            places = [place for place, column in enumerate(self.columns) if column.key == key]
            if len(places) > 1:
                raise LimbfuseError(
                    f"{self.name}: columns {places[0] + 1} and {places[1] + 1} are both named "
                    f"'{self.columns[places[0]].label}'. Rename or remove one."
                )
            if places:
                return places[0]
        return None

    def stated(self, column: str | int) -> int:
        """The column that a rig names, or numbers from 1."""
        if isinstance(column, int):
            if column > len(self.columns):
                raise LimbfuseError(f"{self.name}: has no column {column}, only {len(self.columns)}. Mend `columns`.")
            return column - 1
        labels = [each.label for each in self.columns]
        place = labels.index(column) if labels.count(column) == 1 else self.find(name_column(column).key or column)
        if place is None:
            remedy = suggestion(column, labels[:40]) if self.has_header else "It has no header: use numbers."
            raise LimbfuseError(f"{self.name}: has no column {shown(column)}. {remedy}")
        return place

    def distinct(self, place: int) -> list[str]:
        """The different texts of a column that says whose each row is, in the order in which they first come."""
        counts: Counter[str] = Counter()
        lines = (line for block, _ in line_blocks(self.path, self.name) for line in block)
        for line in itertools.islice(lines, len(self.layout.above), None):
            row = split(line, self.layout.separator)
            if len(row) >= len(self.columns) and len(counts) <= limits.MAX_COLUMNS:
                counts[row[place]] += 1
        common = [text for text, count in counts.items() if count > max(counts.values()) / 100]  # not damaged lines
        return list(dict.fromkeys(text for text in map(cells.tidy, common) if text != self.columns[place].label))

    def sample(self, place: int) -> list[str]:
        """The cells that are not empty or nan, among a column's first."""
        texts = (row[place] for row in self.layout.sample)
        return [text for text in texts if not math.isnan(cells.parse_number(text) or 0.0)]

    def read(self, places: Sequence[int]) -> Floats:
        """These columns of every whole row, (N, len(places)). Empty cells are nan, and dates are seconds."""
        reader = _RowReader(self, list(places))
        blocks, count = [np.empty((0, len(places)))], 0
        try:
            for block in reader.blocks():
                blocks.append(block)
                if (count := count + block.size) > limits.MAX_VALUES:
                    raise LimbfuseError(
                        f"{self.name}: holds over the limit of {limits.MAX_VALUES} values. Split it into shorter parts."
                    )
        except cells.DateOrderError as error:
            raise LimbfuseError(
                f"{self.name}: the date {error} could have its day or its month first. Save dates with the year "
                "first, or state `units: {time: dmy}` or `mdy` in the rig."
            ) from None
        self.notices = reader.notices()
        return np.concatenate(blocks)


class _RowReader:
    """Clean blocks of lines go through NumPy's parser, and the others are taken cell by cell."""

    def __init__(self, table: Table, places: list[int]) -> None:
        self._table = table
        self._layout = table.layout
        self._places = places
        self._width = len(table.columns)
        self._rows = self._damaged = 0
        self._first_damage = ""
        self._cut_line: int | None = None

    def blocks(self) -> Iterator[Floats]:
        number, previous = 0, list[str]()
        for lines, ended in line_blocks(self._table.path, self._table.name):
            skipped = min(len(lines), max(0, len(self._layout.above) - number))
            number, lines = number + skipped, lines[skipped:]
            if not ended and lines and self._is_cut(lines[0], previous):
                self._cut_line = number + 1
            elif lines:
                block = self._clean_block(lines)
                block = self._cell_by_cell(lines, number + 1) if block is None else block
                self._rows += len(block)
                self._check_damage(tolerated=1000)
                yield block
            number, previous = number + len(lines), lines[-20:]
        self._check_damage(tolerated=3 if self._rows else -1)

    def notices(self) -> list[Notice]:
        name, notices = self._table.path.name, []
        if self._damaged:
            lines = "1 line that is" if self._damaged == 1 else f"{self._damaged} lines that are"
            notices.append(Notice(name, "damaged_rows", f"left out {lines} not a whole row ({self._first_damage})"))
        if self._cut_line:
            notices.append(Notice(name, "cut_short", f"left out the last line, {self._cut_line}, which is cut short"))
        return notices

    def _check_damage(self, tolerated: int) -> None:
        if self._damaged > max(tolerated, _DAMAGED_SHARE * self._rows) or (tolerated < 0 and not self._rows):
            raise LimbfuseError(
                f"{self._table.name}: too few of its rows can be read ({self._first_damage or 'none is whole'}). "
                "Mend or remove such rows, or export it again."
            )

    def _is_cut(self, line: str, previous: list[str]) -> bool:
        """Whether a last line with no line end stops early, even if only within its last number."""
        rows = [split(text, self._layout.separator) for text in (*previous, line) if text.strip()]
        if not line.strip() or is_comment(line):
            return False
        if len(rows[-1]) < self._width:
            return True
        *before, last = (len(re.sub(r"^[^.,]*", "", row[-1].strip())) if row else 0 for row in rows)
        return len(before) > 2 and len(set(before)) == 1 and last < before[0]

    def _clean_block(self, lines: list[str]) -> Floats | None:
        separator = self._layout.separator
        first = lines[0].split(separator)
        if len(first) < self._width or not self._places or self._table.only:
            return None
        if separator is not None:
            # NumPy does not look at the cells that it skips, so a row with one too many or too few would be shifted.
            if {line.count(separator) for line in lines} != {len(first) - 1}:
                return None
            if len(first) > self._width:
                padding = separator.join(["", *first[self._width :]])
                if padding.strip(separator + " ") or not all(line.endswith(padding) for line in lines):
                    return None
        text = "\n".join(lines) if self._layout.decimal == "," or separator == "," else ""
        if '"' in text or (self._layout.decimal == "," and "." in text):
            return None
        if self._layout.decimal == ",":
            lines = lines if separator == "," else text.replace(",", ".").split("\n")
        try:
            if separator is not None:
                return np.loadtxt(lines, delimiter=separator, usecols=self._places, comments=None, ndmin=2)
            block = np.loadtxt(lines, comments=None, ndmin=2)
        except ValueError:
            return None
        return block[:, self._places] if block.shape[1] == self._width else None

    def _cell_by_cell(self, lines: list[str], first_number: int) -> Floats:
        rows, only = [], self._table.only
        for number, line in enumerate(lines, first_number):
            if line.strip(' \t,;|"\xa0\x1a') and not is_comment(line):
                try:
                    row = self._whole(split(line, self._layout.separator))
                    if only is None or cells.tidy(row[only[0]]) == only[1]:
                        rows.append([self._value(row[place], place) for place in self._places])
                except ValueError as error:
                    self._damaged += 1
                    self._first_damage = self._first_damage or f"line {number} {error}"
        return np.array(rows, float).reshape(len(rows), len(self._places))

    def _whole(self, row: list[str]) -> list[str]:
        if len(row) < self._width or any(map(cells.tidy, row[self._width :])):
            raise ValueError(f"has {len(row)} cells where {self._width} are expected")
        return row

    def _value(self, cell: str, place: int) -> float:
        if self._layout.decimal == "." and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        cell = cells.tidy(cell)
        if ":" in cell:
            value = cells.parse_moment(cell, self._table.date_order)
        else:
            value = cells.parse_number(cell, self._layout.decimal)
        if value is None:
            raise ValueError(f"has {shown(cell)} in column {shown(self._table.columns[place].label or place + 1)}")
        return value
