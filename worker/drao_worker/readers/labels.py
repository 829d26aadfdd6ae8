"""Levels and scenario names: one spelling for a value, whichever site or format holds it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from drao_common.errors import InputError
from drao_worker.readers.numbers import MISSING
from drao_worker.readers.sheet import tidy

# 007 and 12E4 are codes, not numbers; 1e+05 and 1.2E5 are numbers as programs write them.
_NUMBER = re.compile(
    r"-?(0|[1-9][0-9]*)(\.[0-9]+([eE][-+]?[0-9]{1,3})?|[eE][-+][0-9]{1,3}|\.)?|-?\.[0-9]+"
)
_COMMA_NUMBER = re.compile(r"-?[0-9]+,[0-9]+")
_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?")


def canonical(text: str, decimal_comma: bool = False) -> str:
    """The spelling of a cell that all sites share. It depends on no other cell."""
    if text.isdigit() and text.isascii():
        return text
    text = tidy(text)
    if decimal_comma and _COMMA_NUMBER.fullmatch(text):
        text = text.replace(",", ".")
    if _NUMBER.fullmatch(text):
        value = Decimal(text)
        return format(value.normalize(Context(prec=len(text))), "f") if value else "0"
    if text.lower() in ("true", "false"):
        return text.lower()
    return day[1] if (day := _MIDNIGHT.fullmatch(text)) else text


@dataclass(frozen=True)
class Labels:
    """A column of text, as codes into its distinct names. A missing cell has the code −1."""

    codes: NDArray[np.int32]
    names: list[str]

    @classmethod
    def of(cls, cells: pl.Series, *, decimal_comma: bool, fold: bool) -> Self:
        text = cells.cast(pl.String).fill_null("")
        distinct = text.unique(maintain_order=True)
        codes = text.cast(pl.Enum(distinct)).to_physical().to_numpy()
        names = (canonical(cell, decimal_comma) for cell in distinct.to_list())
        kept = (None if n in MISSING else n.casefold() if fold else n for n in names)
        index: dict[str, int] = {}
        return cls(_coded(kept, index)[codes], list(index))

    @classmethod
    def joined(cls, parts: Sequence["Labels"]) -> Self:
        index: dict[str, int] = {}
        codes = [_coded([*part.names, None], index)[part.codes] for part in parts]
        return cls(np.concatenate(codes), list(index))

    def where(self, keep: NDArray[np.bool_]) -> "Labels":
        """These rows, which have no missing cell, and only the names that they use."""
        codes = self.codes[keep]
        used = np.bincount(codes, minlength=len(self.names)) > 0
        names = [name for name, is_used in zip(self.names, used, strict=True) if is_used]
        return Labels((np.cumsum(used, dtype=np.int32) - 1)[codes], names)

    def places_among(self, levels: Sequence[str], *, fold: bool) -> NDArray[np.int64]:
        """Each name's place among the levels, or −1 if it matches none or, folded, several."""
        place: dict[str, int] = {}
        for index, level in enumerate(levels):
            key = level.casefold() if fold else level
            place[key] = -1 if key in place else index
        return np.array([place.get(name, -1) for name in self.names], dtype=np.int64)

    def counts(self) -> NDArray[np.int64]:
        return np.bincount(self.codes + 1, minlength=len(self.names) + 1)[1:]


def _coded(names: Iterable[str | None], index: dict[str, int]) -> NDArray[np.int32]:
    codes = (-1 if name is None else index.setdefault(name, len(index)) for name in names)
    return np.fromiter(codes, np.int32)


def refuse_case_twins(column: str, names: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(name.casefold(), name)) != name:
            raise InputError(
                f"column {column!r} has values that differ only in letter case. Give the site "
                "--level-case fold to make them one, or --level-case keep to keep them apart.",
                private=f"They include {twin!r} and {name!r}.",
            )
