"""Families of scenario costs, one a file."""

from drao_common.schema.models import (
    ArrayModel,
    CustomModel,
    Model,
    PortfolioModel,
    RegressionModel,
    TwoStageModel,
)
from drao_worker.dataset import Dataset
from drao_worker.scenarios.base import Source


def open_source(model: Model, dataset: Dataset) -> Source:
    """Open the dataset for the model, importing only what its family needs."""
    match model:
        case RegressionModel():
            from drao_worker.scenarios.regression import RegressionSource

            return RegressionSource(model, dataset)
        case PortfolioModel():
            from drao_worker.scenarios.portfolio import PortfolioSource

            return PortfolioSource(model, dataset)
        case TwoStageModel():
            from drao_worker.scenarios.two_stage import TwoStageSource

            return TwoStageSource(model, dataset)
        case ArrayModel(kind="structured"):
            from drao_worker.scenarios.structured import StructuredSource

            return StructuredSource(dataset)
        case ArrayModel():
            from drao_worker.scenarios.quadratic import QuadraticSource

            return QuadraticSource(dataset)
        case CustomModel():
            from drao_worker.scenarios.custom import CustomSource

            return CustomSource(model, dataset)
