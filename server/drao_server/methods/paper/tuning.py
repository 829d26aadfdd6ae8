"""The paper's trial runs: 20 phases under each of a few scaled constants."""

import dataclasses
import itertools
import math
from collections.abc import Generator

from drao_common.arrays import Vector
from drao_server.methods.base import Answer, Query
from drao_server.methods.paper.estimates import is_finite
from drao_server.methods.paper.schedules import Parameters
from drao_server.methods.paper.scheme import Scheme, evaluated_point
from drao_server.progress import Progress
from drao_server.task import Task

TRIAL_PHASES = 20


def candidates(given: Parameters, slides: bool) -> list[Parameters]:
    """L_f or M_A, crossed with M_t or M_AΠ. The unscaled constants come first."""
    scales = (1.0, 0.3) if given.smooth else (1.0, 0.3, 0.1)
    name = "smoothness" if given.smooth else "operator_norm"
    return [
        dataclasses.replace(given, norm_scale=inner, **{name: outer * getattr(given, name)})
        for outer, inner in itertools.product(scales, scales if slides else (1.0,))
    ]


def ceiling(task: Task, given: Parameters, start: Vector, losses: Vector) -> float:
    """An objective that a run on smooth costs reaches only by diverging."""
    scale = given.smoothness * given.initial_distance**2 + float(abs(losses).max())
    return task.objective(start, losses) + 100 * scale


def tune(
    task: Task,
    progress: Progress,
    scheme: type[Scheme],
    given: Parameters,
    start: Vector,
    first: Answer | None,
) -> Generator[Query, Answer, Parameters]:
    """Return the candidate whose x̄²⁰ has the least objective."""
    highest = math.inf if first is None else ceiling(task, given, start, first.values)
    best, least = given, math.inf
    for candidate in candidates(given, scheme.slides):
        objective = yield from _trial(scheme(task, progress, candidate, start), first, highest)
        if objective < least:
            best, least = candidate, objective
    return best


def _trial(run: Scheme, first: Answer | None, highest: float) -> Generator[Query, Answer, float]:
    queries = run.queries(first)
    query = next(queries)
    rounds_left = TRIAL_PHASES + (first is None)  # the last one evaluates x̄²⁰
    while True:
        answer = yield query
        if not is_finite(answer):
            return math.inf
        objective = run.task.objective(evaluated_point(query), answer.values)
        rounds_left -= 1
        if objective > highest:
            return math.inf
        if rounds_left == 0:
            return objective
        query = queries.send(answer)
