"""The options with which a site settles what its files leave ambiguous."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """None means: detect it, and refuse if the file leaves it open."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None  # "." or ","
    level_case: str | None = None  # "keep" or "fold", for levels that differ only in letter case
    sheet: str | None = None
