"""The paper's two random families and two hard instances.

The paper names no distributions. Those here give round counts of the order of its tables.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drao_common.arrays import Matrix

VARIABLES = 40
REGRESSION_ROWS = 200
DEMANDS = 20
CAPACITY = 20.0


@dataclass(frozen=True, kw_only=True)
class Instance:
    """Costs that do not yet know how they are split over sites."""

    model: dict[str, Any]  # the problem's [model] section
    scenarios: list[str]
    variables: list[str]
    # Arrays whose first axis is the scenario, and arrays that every site gets whole. They have
    # the names of docs/arrays.md; a regression has the features "H" and the targets "b".
    by_scenario: dict[str, NDArray[Any]]
    shared: dict[str, float | NDArray[Any]] = field(default_factory=dict)
    l2: float = 0.0
    optimum: float | None = None  # where a formula gives it, under the worst case


def regression(scenarios: int, seed: int, condition: float | None = None) -> Instance:
    """eq:linear_reg, f_i(x) = ‖H_i x − b_i‖²/2. With a condition number κ, α = max ‖H_i‖²/κ."""
    random = np.random.default_rng(seed)
    features = random.uniform(size=(scenarios, REGRESSION_ROWS, VARIABLES))
    truths = random.standard_normal(VARIABLES) + 0.3 * random.standard_normal(features[:, 0].shape)
    noise = random.standard_normal((scenarios, REGRESSION_ROWS))
    targets = (features * truths[:, None, :]).sum(axis=2) + noise
    variables = _names("x", VARIABLES)
    model = {
        "kind": "least_squares",
        "target": "y",
        "features": variables,
        "intercept": False,
        "reduction": "sum",
        "scenario_by": "scenario",
    }
    l2 = float(np.linalg.norm(features, 2, axis=(1, 2)).max() ** 2 / condition) if condition else 0
    return Instance(
        model=model,
        scenarios=_names("s", scenarios),
        variables=variables,
        by_scenario={"H": features, "b": targets},
        l2=l2,
    )


def two_stage(scenarios: int, seed: int, l2: float = 0.0) -> Instance:
    """eq:n_test with simple recourse, g_i(x) = max over 0 ≤ π ≤ e_i of ⟨d_i − T_i x, π⟩."""
    random = np.random.default_rng(seed)
    cost = random.uniform(0.5, 1, VARIABLES)
    availability = random.uniform(0.5, 1, (scenarios, DEMANDS, VARIABLES))
    demands = random.uniform(50, 100, (scenarios, DEMANDS))
    prices = random.uniform(2, 4, (scenarios, DEMANDS))
    return Instance(
        model={"kind": "structured"},
        scenarios=_names("s", scenarios),
        variables=_names("x", VARIABLES),
        by_scenario={"A": -availability, "b": -demands, "upper": prices},
        shared={"lower": 0.0, "x_cost": cost, "x_lower": 0.0, "x_upper": CAPACITY},
        l2=l2,
    )


def hard_smooth(k: int) -> Instance:
    """sm_l:prob with β = γ = 1, whose minimiser is x_j = 1 − j/(2k + 2)."""
    size = 2 * k + 1
    hessians = np.array([2 * links.T @ links for links in _chain_links(k)])
    hessians[:, 0, 0] += 1
    hessians[:, -1, -1] += 1
    linear = np.zeros((2, size))
    linear[:, 0] = -1
    return Instance(
        model={"kind": "quadratic"},
        scenarios=_names("f", 2),
        variables=_names("x", size),
        by_scenario={"Q": hessians, "c": linear},
        optimum=-(1 - 1 / (2 * k + 2)) / 2,
    )


def hard_nonsmooth(k: int, l2: float = 1.0) -> Instance:
    """lb_ns with γ_A = γ_π = 1, whose minimiser is (2, 1, …, 1)/(2kα)."""
    size = 2 * k + 1
    operators = np.zeros((2, k + 1, size))
    operators[:, 0, 0] = -(1.5 + 1 / k), -(0.5 + 1 / k)
    operators[:, 1:] = _chain_links(k)
    upper = np.tile([1.0] + [2.0] * k, (2, 1))
    lower = np.tile([1.0] + [-2.0] * k, (2, 1))
    return Instance(
        model={"kind": "structured"},
        scenarios=_names("f", 2),
        variables=_names("x", size),
        by_scenario={"A": operators, "b": np.zeros((2, k + 1)), "lower": lower, "upper": upper},
        l2=l2,
        optimum=-(1 / (2 * k * k) + 1 / (4 * k)) / l2,
    )


def _chain_links(k: int) -> Matrix:
    """The differences x_j − x_{j+1}: odd j for the first site, even j for the second."""
    links = np.eye(2 * k, 2 * k + 1) - np.eye(2 * k, 2 * k + 1, 1)
    return np.array([links[0::2], links[1::2]])


def _names(prefix: str, count: int) -> list[str]:
    """Padded with zeros, so that the order of the names is that of the numbers."""
    return [f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1)]
