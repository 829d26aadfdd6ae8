"""Count mpi-sppy's rounds of progressive hedging to a certified gap, and print them as JSON.

usage: progressive_hedging.py PROGRAM.json

This needs mpi-sppy, SciPy and highspy, but neither drao nor MPI. The bounds are those of
mpi-sppy's Lagrangian and x-hat spokes. They are computed here after every iteration, so they
never lag, and their own solves count as no round.
"""

import contextlib
import json
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from mpisppy.extensions.coeff_rho import CoeffRho
from mpisppy.extensions.extension import Extension, MultiExtension
from mpisppy.extensions.norm_rho_updater import NormRhoUpdater
from mpisppy.extensions.primal_dual_rho import PrimalDualRho
from mpisppy.extensions.sep_rho import SepRho
from mpisppy.opt.ph import PH
from mpisppy.utils import cvar, sputils
from mpisppy.utils.config import Config
from scipy import sparse
from scipy.optimize import linprog

TRIAL_ROUNDS = 25  # for every option; those with the least gaps then run in full
FINALISTS = 4
MOST_ROUNDS = 500
RULES = {
    "fixed": [],
    "NormRhoUpdater": [NormRhoUpdater],
    "PrimalDualRho": [PrimalDualRho],
    "CoeffRho": [CoeffRho],
    "SepRho": [SepRho],
}
SIZES = (0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 1.0)  # the starting rho, or the rule's multiplier


class Program:
    """Equally likely scenarios: min ⟨cost, z⟩ with A_i z ≤ b_i and z = (x, y) ≥ 0."""

    def __init__(self, stated: dict) -> None:
        self.tail, self.tolerance, self.first = stated["tail"], stated["tolerance"], stated["first"]
        self.cost, self.matrices, self.limits = (
            np.array(stated[key]) for key in ("cost", "matrices", "limits")
        )
        self.count = len(self.limits)
        self.largest_x = stated["largest_x"]
        # Ranges for x and for the value at risk keep the Lagrangian bound finite.
        self.level_range = (self.costs(None).min(), self.costs(np.zeros(self.first)).max())

    def scenario(self, name: str) -> pyo.ConcreteModel:
        model, number = pyo.ConcreteModel(), int(name.removeprefix("scen"))
        model.x = pyo.Var(range(self.first), bounds=(0, self.largest_x))
        model.y = pyo.Var(range(len(self.cost) - self.first), bounds=(0, None))
        z = [*model.x.values(), *model.y.values()]

        def dot(row):
            return sum(float(a) * v for a, v in zip(row, z, strict=False) if a)

        model.rows = pyo.ConstraintList()
        for row, limit in zip(self.matrices[number], self.limits[number], strict=True):
            model.rows.add(dot(row) <= float(limit))
        model.cost = pyo.Objective(expr=dot(self.cost))
        model._mpisppy_probability = 1 / self.count
        sputils.attach_root_node(model, dot(self.cost[: self.first]), [model.x])
        cvar.add_cvar(model, cvar_weight=1, cvar_alpha=1 - self.tail, cvar_mean_weight=0)
        model._mpisppy_cvar_eta.bounds = self.level_range
        return model

    def _bounds(self, x) -> list:
        first = [(0, self.largest_x)] * self.first if x is None else [(v, v) for v in x]
        return first + [(0, None)] * (len(self.cost) - self.first)

    def _separately(self, costs, matrices, limits, bounds):
        """Solve one LP a scenario, and return their values."""
        found = linprog(
            costs.ravel(), sparse.block_diag(matrices), limits.ravel(), bounds=bounds * self.count
        )
        return (found.x.reshape(costs.shape) * costs).sum(axis=1)

    def costs(self, x):
        costs = np.tile(self.cost, (self.count, 1))
        return self._separately(costs, self.matrices, self.limits, self._bounds(x))

    def upper_bound(self, x) -> float:
        costs = self.costs(np.clip(x, 0, self.largest_x))
        return min(level + np.maximum(costs - level, 0).mean() / self.tail for level in costs)

    def lower_bound(self, multipliers) -> float:
        """Over (z, level, excess), with the multipliers on x and on the level."""
        multipliers = multipliers - multipliers.mean(axis=0)
        costs = np.zeros((self.count, len(self.cost) + 2))
        costs[:, : self.first], costs[:, -2] = multipliers[:, :-1], 1 + multipliers[:, -1]
        costs[:, -1] = 1 / self.tail
        matrices = np.pad(self.matrices, ((0, 0), (0, 1), (0, 2)))
        matrices[:, -1] = [*self.cost, -1, -1]
        limits = np.pad(self.limits, ((0, 0), (0, 1)))
        bounds = [*self._bounds(None), self.level_range, (0, None)]
        return self._separately(costs, matrices, limits, bounds).mean()


class Certified(Exception):
    """The gap has closed."""


def hedge(program: Program, rule: str, size: float, most_rounds: int) -> dict:
    state = {"rounds": 0, "upper": np.inf, "lower": -np.inf}

    class Bounds(Extension):
        def miditer(self):
            models = list(self.opt.local_scenarios.values())
            # mpi-sppy's own order differs from process to process.
            key_of = {v.name: key for key, v in models[0]._mpisppy_data.nonant_indices.items()}
            keys = [key_of[v.name] for v in (*models[0].x.values(), models[0]._mpisppy_cvar_eta)]
            mean = [models[0]._mpisppy_model.xbars[key].value for key in keys]
            multipliers = [[m._mpisppy_model.W[key].value for key in keys] for m in models]
            own = [x.value for x in models[state["rounds"] % len(models)].x.values()]
            state["rounds"] += 1
            state["upper"] = min(state["upper"], *map(program.upper_bound, (mean[:-1], own)))
            state["lower"] = max(state["lower"], program.lower_bound(np.array(multipliers)))
            if state["upper"] - state["lower"] <= program.tolerance * abs(state["upper"]):
                raise Certified

    options = {
        "solver_name": "highs",
        "PHIterLimit": most_rounds,
        "defaultPHrho": size,
        "convthresh": -1,
        "verbose": False,
        "display_progress": False,
        "iterk_solver_options": {"qp_iteration_limit": 2000},  # HiGHS's QP solver can cycle
        "coeff_rho_options": {"multiplier": size},
        "sep_rho_options": {"multiplier": size, "cfg": Config()},
    }
    names = [f"scen{number}" for number in range(program.count)]
    extensions = {"ext_classes": [Bounds, *RULES[rule]]}
    outcome = "round limit"
    try:
        PH(
            options, names, program.scenario, extensions=MultiExtension, extension_kwargs=extensions
        ).ph_main(finalize=False)
    except Certified:
        outcome = "certified"
    except Exception as error:  # one option's failure must not hide the others' figures
        outcome = f"failed: {type(error).__name__}: {str(error)[:100]}"
    gap = (state["upper"] - state["lower"]) / abs(state["upper"]) if state["rounds"] else None
    return {"outcome": outcome, "rounds": state["rounds"], "gap": gap, "objective": state["upper"]}


def main(path: str) -> None:
    program, best = Program(json.loads(Path(path).read_text())), None
    options = {f"{rule} {size:g}": (rule, size) for rule in RULES for size in SIZES}
    with contextlib.redirect_stdout(sys.stderr):
        tried = {name: hedge(program, *option, TRIAL_ROUNDS) for name, option in options.items()}
        gaps = {name: run["gap"] for name, run in tried.items() if run["gap"] is not None}
        for name in sorted(gaps, key=gaps.get)[:FINALISTS]:
            most = tried[best]["rounds"] if best else MOST_ROUNDS
            tried[name] = hedge(program, *options[name], most)
            best = name if tried[name]["outcome"] == "certified" else best
    certified = [name for name, run in tried.items() if run["outcome"] == "certified"]
    best = min(certified, key=lambda name: tried[name]["rounds"], default=None)
    print(json.dumps({"status": "done", "best": best, "tried": tried}))


if __name__ == "__main__":
    main(*sys.argv[1:])
