"""Fairness across sites: what a small clinic loses to a pooled fit, and what it costs to mend.

    python examples/fairness/run.py

The patients are synthetic. Distance matters at the two small clinics and not at the large ones.
"""

import tomllib
from pathlib import Path

import numpy as np

import drao

# Patients, and the effect of a kilometre on the log-odds.
CLINICS = {
    "city": (4000, 0.0),
    "suburb": (2500, 0.005),
    "valley": (400, 0.04),
    "island": (250, 0.07),
}


def patients(count: int, distance_effect: float, rng: np.random.Generator) -> dict[str, np.ndarray]:
    age, stays = rng.normal(65, 12, count), rng.poisson(1.2, count)
    distance = rng.gamma(2, 10, count)
    log_odds = -1.2 + 0.03 * (age - 65) + 0.4 * stays + distance_effect * (distance - 20)
    readmitted = (rng.logistic(size=count) < log_odds).astype(int)
    return {"age": age, "prior_stays": stays, "distance_km": distance, "readmitted": readmitted}


def main() -> None:
    rng = np.random.default_rng(1)
    tables = {name: patients(*clinic, rng) for name, clinic in CLINICS.items()}
    problem = tomllib.loads(Path(__file__).with_name("problem.toml").read_text())
    risks = {"pooled": {"kind": "mean", "weights": "rows"}, "fair": problem["risk"]}

    print("Log-loss above each clinic's own best model")
    print(f"{'':8}" + "".join(f"{name:>9}" for name in CLINICS))
    for label, risk in risks.items():
        result = drao.solve(problem | {"risk": risk}, tables)
        regret = {scenario.name: scenario.loss for scenario in result.scenarios}
        print(f"{label:8}" + "".join(f"{regret[name]:9.4f}" for name in CLINICS))


if __name__ == "__main__":
    main()
