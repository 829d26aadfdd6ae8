"""A result's tables, for the terminal, the report and CSV alike."""

import csv
import io
from dataclasses import dataclass
from typing import TypeAlias

from drao.wording import loss_noun
from drao_common.result import FrontierPoint, JobResult
from drao_common.text import spreadsheet_safe

Cell: TypeAlias = str | int | float | None


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[Cell]]

    def as_csv(self) -> str:
        text = io.StringIO()
        csv.writer(text).writerows(
            [spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in row]
            for row in (self.header, *self.rows)
        )
        return text.getvalue()


def coefficients(result: JobResult, neutral: dict[str, float] | None = None) -> Table:
    if neutral is None:
        return Table(["variable", "value"], [[name, value] for name, value in result.x.items()])
    rows: list[list[Cell]] = [[name, value, neutral.get(name)] for name, value in result.x.items()]
    return Table(["variable", "value", "under the mean"], rows)


def scenarios(result: JobResult, neutral: dict[str, float] | None = None) -> Table:
    """The worst first."""
    ranked = sorted(
        result.scenarios, key=lambda scenario: scenario.loss, reverse=not result.maximise
    )
    columns: dict[str, list[Cell]] = {
        "scenario": [scenario.name for scenario in ranked],
        loss_noun(result): [scenario.loss for scenario in ranked],
    }
    if neutral is not None:
        columns["under the mean"] = [neutral.get(scenario.name) for scenario in ranked]
    columns["weight"] = [scenario.weight for scenario in ranked]
    columns["probability"] = [scenario.probability for scenario in ranked]
    if ranked and ranked[0].rows is not None:
        columns["rows"] = [scenario.rows for scenario in ranked]
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def level_name(point: FrontierPoint) -> str:
    return {1.0: "mean", 0.0: "worst case"}.get(point.tail, f"worst {100 * point.tail:.3g}%")


def frontier(result: JobResult) -> Table:
    """Who gains is judged against the first level, which is the mean."""
    noun, sign = loss_noun(result), -1 if result.maximise else 1
    rows: list[list[Cell]] = []
    for point in result.frontier:
        neutral = result.frontier[0].losses
        gains = [sign * (old - new) for old, new in zip(neutral, point.losses, strict=True)]
        winners = sum(gain > 1e-6 * abs(old) for gain, old in zip(gains, neutral, strict=True))
        most = result.scenarios[gains.index(max(gains))].name if winners else None
        figures = [point.mean_loss, point.tail_loss, point.worst_loss]
        rows.append([level_name(point), *figures, winners, most, point.rounds])
    kinds = [f"mean {noun}", f"tail {noun}", f"worst {noun}"]
    return Table(["fitted to", *kinds, "how many gain", "gains most", "rounds"], rows)
