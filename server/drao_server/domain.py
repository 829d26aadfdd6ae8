"""The coordinator's own part of the problem: the set X and the cost u."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drao_common.arrays import Matrix, Vector


@dataclass(frozen=True, kw_only=True)
class Domain:
    """u(x) = constant + ⟨linear, x⟩ + Σ l2_j·x_j²/2 + Σ l1_j·|x_j|, on the polyhedron

    X = {lower ≤ x ≤ upper, row_lower ≤ rows @ x ≤ row_upper}.
    """

    constant: float
    linear: Vector
    l2: Vector
    l1: Vector
    lower: Vector
    upper: Vector
    rows: Matrix
    row_lower: Vector
    row_upper: Vector

    @property
    def size(self) -> int:
        return len(self.linear)

    @cached_property
    def has_rows(self) -> bool:
        return len(self.rows) > 0

    def cost(self, point: Vector) -> float:
        smooth = self.constant + (self.linear + 0.5 * self.l2 * point) @ point
        return float(smooth + self.l1 @ np.abs(point))

    def box_minimiser(self, slope: Vector, curvature: Vector | float) -> Vector:
        """Minimise ⟨slope, x⟩ + Σ curvature_j·x_j²/2 + u(x) over the bounds, ignoring the rows.

        curvature + l2 must be positive.
        """
        pull = -(slope + self.linear)
        shrunk = np.sign(pull) * np.maximum(np.abs(pull) - self.l1, 0.0)
        return np.asarray(np.clip(shrunk / (curvature + self.l2), self.lower, self.upper))
