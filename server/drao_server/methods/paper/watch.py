"""Checking estimated constants against what a run shows."""

import dataclasses
import math

import numpy as np

from drao_common.arrays import Vector
from drao_common.errors import InputError
from drao_server.methods.base import Answer, Query
from drao_server.methods.paper.estimates import curvature_between, is_finite, known_smoothness
from drao_server.methods.paper.schedules import Parameters
from drao_server.methods.paper.scheme import Scheme, evaluated_point
from drao_server.methods.paper.tuning import ceiling

_FIRST_STALL_CHECK = 200  # rounds; each later check comes at twice the count


class Watch:
    """Says when a run has to start again, and with which constants.

    `given` are the run's constants before a trial scaled them.
    """

    def __init__(self, run: Scheme, given: Parameters, first: Answer | None) -> None:
        self._run, self._given, self._task = run, given, run.task
        self._start = run.point
        self._is_scaled = run.given != given
        self._learns_smoothness = given.smooth and known_smoothness(run.task) is None
        self._learns_slope_norm = (
            given.smooth and run.fixes_slope_norm and run.task.solver.slope_norm is None
        )
        self._ceiling = math.inf
        self._last: tuple[Vector, Answer] | None = None
        self._rounds, self._next_check = 0, _FIRST_STALL_CHECK // 2
        self._checked = (math.inf, math.inf)  # the objective and the gap at the last check
        if first is not None:
            self._remember(self._start, first)

    def revise(self, query: Query, answer: Answer) -> Parameters | None:
        """None to go on."""
        self._rounds += 1
        point = evaluated_point(query)
        diverged = not is_finite(answer) or (
            self._ceiling < math.inf and self._task.objective(point, answer.values) > self._ceiling
        )
        if self._is_scaled and (diverged or self._has_stalled()):
            self._run.progress.warn(
                "The constants that the trial runs chose stopped making progress, so the method "
                "went on from its best point with unscaled ones."
            )
            return self._given
        if diverged:
            return self._after_divergence()
        revised = self._for_smooth_costs(query, answer) if self._given.smooth else None
        return revised or self._for_distance(point)

    def _remember(self, point: Vector, answer: Answer) -> None:
        if self._last is None:
            self._ceiling = ceiling(self._task, self._given, point, answer.values)
        self._last = (point, answer)

    def _has_stalled(self) -> bool:
        """A sound run at least halves its error while its rounds double."""
        if self._rounds < self._next_check:
            return False
        progress, (objective, width) = self._run.progress, self._checked
        self._next_check *= 2
        self._checked = (progress.objective, progress.objective - progress.lower_bound)
        return self._checked[1] > 0.9 * width or self._checked == (objective, width)

    def _after_divergence(self) -> Parameters:
        given, solver = self._given, self._task.solver
        if self._learns_smoothness:
            return dataclasses.replace(given, smoothness=10 * given.smoothness)
        if self._learns_slope_norm and solver.smoothness is None:
            return dataclasses.replace(given, slope_norm=10 * given.slope_norm)
        own = [key for key in ("smoothness", "slope_norm") if getattr(solver, key) is not None]
        cure = f"Raise or remove {' and '.join(own)} under [solver]" if own else "Rescale the data"
        raise InputError(f"method {solver.method!r} diverged. {cure}, or use method = 'auto'.")

    def _for_smooth_costs(self, query: Query, answer: Answer) -> Parameters | None:
        given, risk, last = self._given, self._task.risk, self._last
        self._remember(query.point, answer)
        if self._learns_smoothness and last is not None:
            seen = curvature_between(risk, *last, query.point, answer)
            if seen > given.smoothness:
                # A step that overshot may have met far more curvature than the optimum has.
                return dataclasses.replace(given, smoothness=min(2 * seen, 10 * given.smoothness))
        if self._learns_slope_norm:
            norm = risk.operator_norm(answer.slopes)
            if norm > given.slope_norm * (1 + 1e-9):
                return dataclasses.replace(given, slope_norm=2 * norm)
        return None

    def _for_distance(self, point: Vector) -> Parameters | None:
        """With a valid R_0, the iterates stay within a few times R_0 of the start."""
        travelled = float(np.linalg.norm(point - self._start))
        if self._task.solver.initial_distance or travelled <= 4 * self._given.initial_distance:
            return None
        return dataclasses.replace(self._given, initial_distance=2 * travelled)
