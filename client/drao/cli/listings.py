"""Jobs, workers and the per-round log as text, CSV or JSON."""

import csv
import dataclasses
import json
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from statistics import fmean

from rich.cells import cell_len

from drao.status import JobStatus, WorkerStatus
from drao_common.result import RoundRecord, SiteTiming
from drao_common.text import printable, spreadsheet_safe

_ROUND_FIELDS = [name for name in RoundRecord.model_fields if name != "sites"]


def print_status(status: JobStatus, as_json: bool) -> None:
    if as_json:
        _print_json(dataclasses.asdict(status))
        return
    facts = [
        ("job", status.job),
        ("status", _standing(status)),
        ("error", status.error),
        ("problem", f"{status.model} under {status.risk}"),
        ("analyst", status.analyst),
        ("sites", ", ".join(status.sites)),
        ("submitted", _local(status.submitted)),
        ("rounds", f"{status.rounds} in {status.seconds:.1f} s"),
        ("objective", status.objective is not None and _number(status.objective)),
        ("gap", status.gap is not None and _number(status.gap, ".1e")),
        *(("warning", warning) for warning in status.warnings),
    ]
    for label, fact in facts:
        if fact:
            print(printable(f"{label:<11}{fact}"))


def print_jobs(statuses: Sequence[JobStatus], as_json: bool) -> None:
    if as_json:
        _print_json([dataclasses.asdict(status) for status in statuses])
    elif not statuses:
        print("There are no jobs.")
    else:
        header = ["job", "submitted", "model", "risk", ">rounds", ">objective", ">gap", "status"]
        _print_table(header, map(_job_row, statuses))


def print_workers(workers: Sequence[WorkerStatus], as_json: bool) -> None:
    if as_json:
        _print_json([dataclasses.asdict(worker) for worker in workers])
    elif not workers:
        print("No worker has joined.")
    else:
        _print_table(["name", "state", "since", "version", "datasets"], map(_worker_row, workers))


def print_rounds(records: Sequence[RoundRecord], as_json: bool) -> None:
    if as_json:
        _print_json([record.model_dump() for record in records])
        return
    if not records:
        print("The job has run no round.")
        return
    header = [">round", ">objective", ">bound", ">gap", ">coordinator ms", ">projections"]
    header += ["slowest", ">compute ms", ">network ms", ">bytes of all"]
    _print_table(header, map(_round_row, records))
    by_site: defaultdict[str, list[SiteTiming]] = defaultdict(list)
    for record in records:
        for timing in record.sites:
            by_site[timing.site].append(timing)
    slowest = Counter(record.slowest for record in records)
    print("\nEach site, in the mean round:")
    header = ["site", ">compute ms", ">network ms", ">bytes to", ">bytes from", ">slowest in"]
    _print_table(header, (_site_row(timings, slowest[site]) for site, timings in by_site.items()))


def print_rounds_csv(records: Sequence[RoundRecord]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([*_ROUND_FIELDS, *SiteTiming.model_fields])
    for record in records:
        shared = [getattr(record, name) for name in _ROUND_FIELDS]
        for timing in record.sites:
            cells = [*shared, *timing.model_dump().values()]
            writer.writerow(
                spreadsheet_safe(printable(cell)) if isinstance(cell, str) else cell
                for cell in cells
            )


def _job_row(status: JobStatus) -> list[str]:
    figures = [str(status.rounds), _number(status.objective), _number(status.gap, ".1e")]
    what = [status.job, _local(status.submitted), status.model, status.risk]
    return [*what, *figures, _standing(status)]


def _worker_row(worker: WorkerStatus) -> list[str]:
    state = "connected" if worker.connected else "away"
    return [worker.name, state, _local(worker.since), worker.version, ", ".join(worker.datasets)]


def _round_row(record: RoundRecord) -> list[str]:
    slowest = next(timing for timing in record.sites if timing.site == record.slowest)
    return [
        str(record.round),
        _number(record.objective),
        _number(record.lower_bound if record.upper_bound is None else record.upper_bound),
        _number(record.gap, ".1e"),
        _milliseconds(record.coordinator_seconds),
        str(record.projections),
        record.slowest,
        _milliseconds(slowest.compute_seconds),
        _milliseconds(slowest.network_seconds),
        f"{sum(timing.bytes_sent + timing.bytes_received for timing in record.sites):,}",
    ]


def _site_row(timings: Sequence[SiteTiming], slowest_in: int) -> list[str]:
    return [
        timings[0].site,
        _milliseconds(fmean(timing.compute_seconds for timing in timings)),
        _milliseconds(fmean(timing.network_seconds for timing in timings)),
        f"{fmean(timing.bytes_sent for timing in timings):,.0f}",
        f"{fmean(timing.bytes_received for timing in timings):,.0f}",
        f"{slowest_in} of {len(timings)}",
    ]


def _standing(status: JobStatus) -> str:
    return f"waiting for {', '.join(status.waiting_for)}" if status.waiting_for else status.status


def _number(value: float | None, form: str = ".8g") -> str:
    return "-" if value is None else format(value, form)


def _milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:.1f}"


def _local(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M:%S}"


def _print_json(value: object) -> None:
    print(json.dumps(value, default=lambda moment: moment.isoformat(timespec="seconds")))


def _print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Plain columns that are never cut or wrapped. A title with `>` in front aligns right."""
    lines = [[title.lstrip(">") for title in header], *([*map(printable, row)] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = []
        for title, cell, width in zip(header, line, widths, strict=True):
            padding = " " * (width - cell_len(cell))
            cells.append(padding + cell if title.startswith(">") else cell + padding)
        print("  ".join(cells).rstrip())
