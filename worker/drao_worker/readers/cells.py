"""The wanted columns of one table, as numbers and labels, with its missing cells in place."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from drao_common.arrays import Indices, Matrix
from drao_common.errors import InputError
from drao_worker.readers.delimited import DelimitedSheet
from drao_worker.readers.frames import FrameSheet, ParquetSheet
from drao_worker.readers.labels import Labels
from drao_worker.readers.numbers import INFINITE, NumberColumn
from drao_worker.readers.options import ReadOptions
from drao_worker.readers.sheet import NotPlainError, Sheet, tidy

_LARGEST = 1e150  # its square must not overflow
_TOTAL = re.compile(
    r"((grand|overall|sub) ?)?(totals?|sum|summe|gesamt|gesamtergebnis|somme|totale|totaal|suma"
    r"|summa|итого|合计|合計|average|mean)( ?:)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Cells:
    name: str  # the table's, for messages
    numbers: Matrix  # rows × numeric columns; NaN where a cell is missing
    labels: dict[str, Labels]
    rows: Indices  # as a spreadsheet would number them
    warnings: list[str]


def open_sheet(name: str, source: object, wanted: Collection[str], options: ReadOptions) -> Sheet:
    """Open a path or a frame. A file's format is told by its first bytes, not by its name."""
    if not isinstance(source, Path):
        return FrameSheet(name, source)
    try:
        if not source.is_file():
            raise InputError(f"{source.name!r} is not a regular file. Save the table in one.")
        with source.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError(
            f"{source.name!r} cannot be read: {error.strerror}. Check its permissions.",
            private=str(source),
        ) from None
    if magic == b"PAR1":
        return ParquetSheet(source)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        from drao_worker.readers.workbook import WorkbookSheet

        return WorkbookSheet(source, wanted, options.sheet)
    return DelimitedSheet(source, wanted, options)


def read_cells(
    sheet: Sheet, numeric: Sequence[str], text: Sequence[str], options: ReadOptions
) -> Cells:
    while True:  # at most three readings: a sheet may give up its quick one, and then UTF-8
        try:
            return _read(sheet, numeric, text, options)
        except NotPlainError:
            continue


def _read(sheet: Sheet, numeric: Sequence[str], text: Sequence[str], options: ReadOptions) -> Cells:
    position = sheet.positions(list(dict.fromkeys([*numeric, *text])))
    keys = [str(position[name]) for name in numeric]
    readers = [
        NumberColumn(f"column {name!r} of {sheet.name}", options.decimal, sheet.typed)
        for name in numeric
    ]
    numbers = np.empty((0, len(numeric)))
    pieces: dict[str, list[pl.Series]] = {name: [] for name in text}
    row_pieces = []
    only_numeric = {position[name] for name in numeric if name not in pieces}
    for batch in sheet.batches(list(position.values()) or [0], only_numeric):
        done = len(numbers)
        columns = batch.frame.to_dict()
        # Growing in place lets the allocator remap pages, where joining would double the memory.
        numbers.resize((done + len(batch.rows), len(numeric)), refcheck=False)
        if numeric:
            parsed = [
                _as_numbers(columns[key], reader, batch.rows, done)
                for key, reader in zip(keys, readers, strict=True)
            ]
            numbers[done:] = pl.DataFrame(parsed).to_numpy(order="c")
            _refuse_huge(numbers[done:], numeric, batch.rows, sheet)
        for name, parts in pieces.items():
            parts.append(columns[str(position[name])].cast(pl.String))
        row_pieces.append(batch.rows)
    if not row_pieces:
        raise sheet.no_rows()

    decimals = set(sheet.decimals_seen).union(*(reader.decimals for reader in readers))
    for index, reader in enumerate(readers):
        reader.settle(numbers[:, index], decimals, sheet.usual_decimal)
    comma = set(options.decimal or decimals) == {","}
    fold = options.level_case == "fold"
    labels = {
        name: Labels.of(pl.concat(parts), decimal_comma=comma, fold=fold)
        for name, parts in pieces.items()
    }
    rows = np.concatenate(row_pieces)
    warnings = _check_totals(sheet, numbers, int(rows[-1]))
    if sheet.guessed_encoding and not all("".join(c.names).isascii() for c in labels.values()):
        warnings.append(
            f"{sheet.name} is not UTF-8, and was read as {sheet.guessed_encoding}. "
            "If names look wrong, give the site --encoding."
        )
    return Cells(sheet.name, numbers, labels, rows, warnings)


def _as_numbers(cells: pl.Series, reader: NumberColumn, rows: Indices, done: int) -> pl.Series:
    if cells.dtype == pl.String:
        return pl.Series(cells.name, reader.read(cells, rows, done))
    return cells if cells.dtype == pl.Float64 else cells.cast(pl.Float64)


def _refuse_huge(numbers: Matrix, names: Sequence[str], rows: Indices, sheet: Sheet) -> None:
    if (huge := (numbers > _LARGEST) | (numbers < -_LARGEST)).any():
        row, column = np.argwhere(huge)[0]
        value = numbers[row, column]
        fault = INFINITE if np.isinf(value) else "has a number too large to square. Rescale it."
        raise InputError(
            f"column {names[column]!r} of {sheet.name} {fault}",
            private=f"Row {rows[row]} holds {value}.",
        )


def _check_totals(sheet: Sheet, numbers: Matrix, row: int) -> list[str]:
    """Refuse a last row that is named as a total and adds up; warn if it does only one of these."""
    named = any(_TOTAL.fullmatch(tidy(cell)) for cell in sheet.last_row)
    last, above = numbers[-1], numbers[:-1]
    given = np.flatnonzero(np.nan_to_num(last)).tolist()

    def adds_up(column: int) -> bool:
        return bool(np.isclose(np.nansum(above[:, column]), last[column], rtol=1e-4, atol=0))

    if named and len(above) > 1 and any(map(adds_up, given)):
        raise InputError(
            f"the last row of {sheet.name} is a total of the rows above. Delete it.",
            private=f"It is row {row}.",
        )
    if named or (len(above) > 5 and given and all(map(adds_up, given))):
        return [f"the last row of {sheet.name} looks like a total. If it is one, delete it."]
    return []
