"""What a site offers under one name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from drao_common.errors import InputError
from drao_worker.readers.options import ReadOptions

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".gz", ".parquet", ".xlsx", ".xlsm", ".xls", ".ods")
SMPS_SUFFIXES = (".cor", ".core", ".tim", ".time", ".sto", ".stoch")
ARRAY_SUFFIXES = (".npz",)
DATA_SUFFIXES = TABLE_SUFFIXES + SMPS_SUFFIXES + ARRAY_SUFFIXES


@dataclass(frozen=True, kw_only=True)
class Dataset:
    paths: tuple[Path, ...] = ()  # files or folders
    # Tables in memory, by name: polars or pandas frames, record arrays, or mappings of columns.
    frames: Mapping[str, object] = field(default_factory=dict)
    costs: Mapping[str, object] = field(default_factory=dict)  # users' own costs, by name
    options: ReadOptions = field(default_factory=ReadOptions)
    # (k, N): hold only the k-th of N shares of an SMPS problem's scenarios.
    share: tuple[int, int] = (0, 1)


def files_in(paths: Iterable[Path], suffixes: tuple[str, ...]) -> list[Path]:
    """The named files, and the files with these suffixes in the named folders, each once."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(
                f"the data path {path.name!r} does not exist. Check --data.", private=str(path)
            )
        inside = [path]
        if path.is_dir():
            # Hidden files and a spreadsheet's lock files are not data.
            visible = (f for f in sorted(path.iterdir()) if not f.name.startswith((".", "~$")))
            inside = [f for f in visible if f.is_file() and f.suffix.lower() in suffixes]
        for file in inside:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def table_name(path: Path) -> str:
    """A file's name without its format: `north` for `north.csv.gz`."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
