"""Delimited text files: the one reader behind neuron tables, weights and events."""

import csv
import io
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .files import PathLike, read_text


@dataclass(frozen=True)
class Table:
    path: PathLike
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    """The line of the file on which each row ends."""

    def find(self, name: str) -> int | None:
        """The column of that name; letter case counts only where it tells columns apart."""
        exact = [i for i, title in enumerate(self.header) if title == name]
        loose = [i for i, title in enumerate(self.header) if title.casefold() == name.casefold()]
        matches = exact or loose
        if len(matches) > 1:
            raise InputError(f"{self.path}: {len(matches)} columns are named {name!r}. Keep one.")
        return matches[0] if matches else None

    def numbers(self, column: int) -> NDArray[np.float64]:
        values = np.empty(len(self.rows))
        for index, row in enumerate(self.rows):
            try:
                values[index] = float(row[column])
            except ValueError:
                raise InputError(
                    f"{self.place(index)}, column {column + 1}: {row[column]!r} is not a number. "
                    "Write it in digits, with a decimal point."
                ) from None
        return values

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"


def read_table(path: PathLike, *, header: bool = True) -> Table:
    """Read comma-, semicolon- or tab-separated text. Blank rows are skipped."""
    text = read_text(path)
    first_line = text.lstrip("\n ").partition("\n")[0]
    delimiter = next((mark for mark in "\t;" if mark in first_line), ",")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    lines: list[int] = []
    try:
        for row in reader:
            if any(cell.strip() for cell in row):
                rows.append(row)
                lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Save it as CSV.") from None
    if not rows:
        raise InputError(f"{path} is empty. It needs {'a header' if header else 'numbers'}.")
    for row, line in zip(rows, lines, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{path}, line {line}: {len(row)} cells where line {lines[0]} has "
                f"{len(rows[0])}. Give every row the same columns."
            )
    if not header:
        return Table(path, [], rows, lines)
    return Table(path, [title.strip() for title in rows[0]], rows[1:], lines[1:])


def format_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue()


def inert(text: str) -> str:
    """`text` as a cell that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
