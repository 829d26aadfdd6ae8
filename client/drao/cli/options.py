"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drao_common.errors import InputError

if TYPE_CHECKING:
    from drao_worker.readers.options import ReadOptions

DEFAULT_SERVER = "127.0.0.1:7411"
# An empty path would stand for the current folder, and most often is an unset shell variable.
EMPTY_PATH = "--data has an empty path. Name a file or a folder, or `.` for this one."

ProblemFile = Annotated[Path, typer.Argument(metavar="PROBLEM", help="A TOML or JSON problem.")]
AsJson = Annotated[bool, typer.Option("--json", envvar="DRAO_JSON", help="Print one JSON value.")]
Out = Annotated[Path | None, typer.Option(envvar="DRAO_OUT", help="Save the result in this file.")]
Method = Annotated[str | None, typer.Option(envvar="DRAO_METHOD", help="auto, drao-s, drao or sd.")]
Data = Annotated[
    list[str] | None,
    typer.Option(envvar="DRAO_DATA", metavar="[DATASET=]PATH...", help="Data files or folders."),
]
Cost = Annotated[
    list[str] | None,
    typer.Option(envvar="DRAO_COST", metavar="[NAME=]MODULE:OBJECT", help="A cost of your own."),
]

Server = Annotated[
    str, typer.Option(envvar="DRAO_SERVER", metavar="HOST:PORT", help="The coordinator.")
]
OptionalServer = Annotated[
    str | None,
    typer.Option(envvar="DRAO_SERVER", metavar="HOST:PORT", help="The coordinator, if any."),
]
Tls = Annotated[
    Path | None,
    typer.Option(envvar="DRAO_TLS", metavar="DIR", help="The folder of this node's certificate."),
]
Insecure = Annotated[
    bool, typer.Option("--insecure", envvar="DRAO_INSECURE", help="Allow plain text off loopback.")
]

Encoding = Annotated[
    str | None, typer.Option(envvar="DRAO_ENCODING", help="The tables' encoding, such as cp1252.")
]
Delimiter = Annotated[
    str | None, typer.Option(envvar="DRAO_DELIMITER", help="The mark between cells, or 'tab'.")
]
Decimal = Annotated[
    str | None, typer.Option(envvar="DRAO_DECIMAL", help="The decimal mark: '.' or ','.")
]
LevelCase = Annotated[
    str | None,
    typer.Option(envvar="DRAO_LEVEL_CASE", help="'keep' or 'fold' levels' letter case."),
]
Sheet = Annotated[str | None, typer.Option(envvar="DRAO_SHEET", help="The workbooks' sheet.")]


def read_options(
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    level_case: str | None,
    sheet: str | None,
) -> "ReadOptions":
    from drao_worker.readers.options import ReadOptions

    return ReadOptions(
        encoding=encoding, delimiter=delimiter, decimal=decimal, level_case=level_case, sheet=sheet
    )


def datasets_by_name(data: list[str] | None) -> dict[str, list[Path]]:
    """Group `[DATASET=]PATH` arguments. An existing path may itself contain `=`."""
    grouped: dict[str, list[Path]] = {}
    for argument in data or []:
        name, equals, path = argument.partition("=")
        if not equals or "/" in name or Path(argument).exists():
            name, path = "default", argument
        if not path:
            raise InputError(EMPTY_PATH)
        grouped.setdefault(name, []).append(Path(path))
    return grouped
