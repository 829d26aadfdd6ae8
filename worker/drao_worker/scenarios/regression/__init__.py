"""Scenarios whose cost is a loss on a linear predictor, over rows of a table."""

from drao_worker.scenarios.regression.source import RegressionSource

__all__ = ["RegressionSource"]
