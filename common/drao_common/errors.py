"""Errors whose text is meant for the user: each names a cause and a cure."""

import difflib
from collections.abc import Iterable


class DraoError(Exception):
    """A fault that drao can explain.

    `private` holds what must stay where the error arose, such as a cell's value and its row.
    It goes to that machine's own log and never onto the wire.
    """

    exit_status = 1

    def __init__(self, message: str, *, private: str = "") -> None:
        super().__init__(message)
        self.private = private


class InputError(DraoError):
    """The problem, the data or an option is wrong."""

    exit_status = 2


class RefusedError(DraoError):
    """A site's policy, a certificate's role or a limit forbids the request."""


class NetworkError(DraoError):
    """The coordinator or a site cannot be reached."""


class SiteError(DraoError):
    """A site failed, or sent a reply that cannot be right."""


class StateLostError(DraoError):
    """A site no longer holds the π that a π-prox request builds on."""


# The names under which errors cross the wire and stand in a stored result.
ERROR_KINDS: dict[str, type[DraoError]] = {
    "input": InputError,
    "refused": RefusedError,
    "network": NetworkError,
    "site": SiteError,
    "state_lost": StateLostError,
    "fault": DraoError,
}


def error_kind(error: DraoError) -> str:
    return next(kind for kind, cls in ERROR_KINDS.items() if isinstance(error, cls))


def error_from(kind: str, message: str) -> DraoError:
    return ERROR_KINDS.get(kind, DraoError)(message)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return ` Did you mean 'x'?` for the nearest known name, or nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def some_of(names: Iterable[str], most: int = 5) -> str:
    """List the first few names, and count the rest."""
    names = list(names)
    shown = ", ".join(repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
