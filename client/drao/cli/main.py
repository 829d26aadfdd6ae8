"""The `drao` command: it gathers the commands and turns errors into exit statuses."""

import os
import sys

import typer

from drao.cli import (
    certs,
    check,
    cluster,
    generate,
    jobs,
    nodes,
    report,
    solve,
    split,
    tables,
)
from drao_common.errors import DraoError
from drao_common.text import printable
from drao_common.threads import limit_threads

app = typer.Typer(
    help="Risk-averse optimisation across sites that keep their data.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for module in (solve, tables, report, jobs, nodes, check, split, generate):
    app.add_typer(module.app)
app.add_typer(certs.app, name="certs")
app.add_typer(cluster.app, name="cluster")


def spread_data(arguments: list[str]) -> list[str]:
    """Turn `--data a b` into `--data a --data b`, so that a shell's wildcards work."""
    spread: list[str] = []
    for argument in arguments:
        if spread[-2:-1] == ["--data"] and not argument.startswith("-"):
            spread.append("--data")
        spread.append(argument)
    return spread


def main() -> None:
    limit_threads()
    try:
        app(spread_data(sys.argv[1:]), prog_name="drao")
    except DraoError as error:
        # Only an error that arose on this machine has a private part.
        lines = [*f"drao: {error}".splitlines(), *error.private.splitlines()]
        print(*map(printable, lines), sep="\n", file=sys.stderr)
        sys.exit(error.exit_status)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        print(printable(f"drao: {error.strerror or error}{place}"), file=sys.stderr)
        sys.exit(2 if error.filename else 1)
