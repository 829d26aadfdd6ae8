"""The base of measures that slide under the entropy distance, U(p; p') = Σ p·log(p/p')."""

import math

import numpy as np

from drao_common.arrays import Matrix, Vector
from drao_server.risk.supported import SupportedMeasure

# A weight of exactly zero could never grow again. This one is lost in any sum, and its products
# are still normal numbers.
_LEAST_WEIGHT = 1e-200
# (1 + r)·log(1 + r) − r = r²·Σ (−r)^k / ((k + 1)(k + 2)), the highest power first.
_SERIES = [(-1) ** k / ((k + 1) * (k + 2)) for k in range(5, -1, -1)]
_SERIES_REACH = 4e-3


class EntropyMeasure(SupportedMeasure):
    def __init__(self, reference: Vector) -> None:
        super().__init__(reference)
        self._log_q = np.log(self._q)
        self._floor = np.minimum(self._q, _LEAST_WEIGHT)

    def _log_ratios(self, dual: Vector) -> Vector:
        """log(p/q)."""
        return np.log(np.maximum(dual, self._floor)) - self._log_q

    def _tilt(self, scores: Vector, rate: float) -> tuple[Vector, float, float]:
        """p ∝ q·exp(rate·scores), log(E exp(rate·scores))/rate, and the divergence of p from q."""
        mean, top = float(self._q @ scores), float(scores.max())
        if rate * (top - mean) < 1:
            # A slight tilt would be lost beside the 1 in exp.
            with np.errstate(over="ignore"):
                exponents = np.maximum(rate * (scores - mean), -1e4)
            growth = np.expm1(exponents)
            shift, log_sum = mean, math.log1p(self._q @ growth)
            weights = self._q * (1 + growth)
            weights /= weights.sum()
        else:
            with np.errstate(over="ignore"):
                exponents = np.maximum(rate * (scores - top), -1e4)
            logs = exponents + self._log_q
            largest = float(logs.max())
            logs -= largest
            weights = np.exp(np.maximum(logs, -600.0)) * (logs > -600.0)  # subnormals are slow
            total = float(weights.sum())
            weights /= total
            shift, log_sum = top, largest + math.log(total)
        return weights, shift + log_sum / rate, max(float(weights @ exponents) - log_sum, 0.0)

    def distance(self, dual: Vector, centre: Vector) -> float:
        dual, centre = np.maximum(dual, self._floor), np.maximum(centre, self._floor)
        step = dual - centre
        close = np.abs(step) < _SERIES_REACH * centre
        change = step * close / centre
        series = np.full(len(change), _SERIES[0])
        for coefficient in _SERIES[1:]:
            series *= change
            series += coefficient
        direct = dual * np.log(dual / np.maximum(centre, 1e-300)) - step
        return float((series * change) @ step + direct @ ~close)

    def diameter(self) -> float:
        return math.sqrt(-2 * min(self._log_q.min(), 0.0))

    def operator_norm(self, slopes: Matrix) -> float:
        # Pinsker: ‖p − p'‖₁² ≤ 2·U.
        held = self._held(slopes)
        return float(np.linalg.norm(held - held.mean(axis=0), axis=1).max())
