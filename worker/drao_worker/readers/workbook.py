"""A sheet of an Excel or OpenDocument workbook."""

from collections.abc import Collection, Iterator
from pathlib import Path

import fastexcel
import numpy as np
import polars as pl

from drao_common.errors import InputError, some_of
from drao_worker.readers.sheet import HEAD_ROWS, Batch, Sheet, filled, header_index, matches, tidy


class WorkbookSheet(Sheet):
    typed = True

    def __init__(self, path: Path, wanted: Collection[str], sheet: str | None) -> None:
        self.name = repr(path.name)
        try:
            book = fastexcel.read_excel(path.read_bytes())
            title, self._text = self._choose(book, wanted, sheet)
            # As text, numbers come rounded; as numbers, text is lost. So both are read.
            self._numbers = book.load_sheet(
                title, header_row=None, skip_rows=0, dtypes="float"
            ).to_polars()
        except fastexcel.FastExcelError as error:
            raise InputError(
                f"{self.name} cannot be read as a workbook: it may be damaged or have a password. "
                "Save it again, or as CSV.",
                private=str(error),
            ) from None
        head = _head(self._text)
        self._header_row = header_index(head, wanted) + 1
        self.header = head[self._header_row - 1]

    def _choose(
        self, book: fastexcel.ExcelReader, wanted: Collection[str], sheet: str | None
    ) -> tuple[str, pl.DataFrame]:
        """The named sheet, or else the only one with the wanted columns."""
        titles = book.sheet_names
        listing = f"Its sheets are {some_of(titles, 40)}."
        if sheet is not None:
            titles = [t for t in titles if tidy(t).casefold() == tidy(sheet).casefold()]
            if not titles:
                raise InputError(
                    f"{self.name} has no sheet {sheet!r}. Correct --sheet.", private=listing
                )
        best: list[tuple[str, pl.DataFrame]] = []
        most = 0
        for title in titles:
            text = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string").to_polars()
            head = _head(text)
            if any(map(filled, head)):
                found = matches(head[header_index(head, wanted)], wanted)
                if found > most:
                    best, most = [], found
                if found == most:
                    best.append((title, text))
        if not best:
            raise InputError(f"{self.name} is empty. Give the site a table with a header and rows.")
        if len(best) > 1 and most == len(wanted):
            raise InputError(
                f"{self.name} has {len(best)} sheets that could be the table. "
                "Choose one with --sheet.",
                private=listing,
            )
        return best[0]

    def batches(self, positions: Collection[int], numeric: Collection[int]) -> Iterator[Batch]:
        used = self._text.select(
            pl.any_horizontal(pl.all().fill_null("").str.strip_chars() != "")
        ).to_series()
        rows = np.flatnonzero(used.to_numpy())
        rows = rows[rows >= self._header_row]
        if not rows.size:
            return
        if self.keeps_empty_rows:
            rows = np.arange(self._header_row, rows[-1] + 1)
        columns = []
        for position in positions:
            text = self._text.to_series(position).gather(rows)
            numbers = self._numbers.to_series(position).gather(rows)
            # A date is a number underneath, and a code such as 007 reads as one.
            rounded = text.str.contains(r"^-?(0|[1-9]\d{0,14})(\.\d+)?$") & numbers.is_not_null()
            exact = numbers.cast(pl.String).zip_with(rounded.fill_null(False), text)
            columns.append(exact.alias(str(position)))
        self.last_row = [cell or "" for cell in self._text.row(int(rows[-1]))]
        yield Batch(pl.DataFrame(columns), rows + 1)


def _head(text: pl.DataFrame) -> list[list[str]]:
    return [[cell or "" for cell in row] for row in text.head(HEAD_ROWS).rows()]
