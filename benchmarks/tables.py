"""Fits on tables: beside CVXPY on the pooled rows, at scale, along a frontier, and from cold.

usage: python benchmarks/tables.py [against_cvxpy] [start_up] [scale] [frontier_rounds]
"""

import json
import statistics
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl

import drao
from measuring import PEERS, SCHOOLS, measured, medians, run_named

TAIL = 0.1
DRAO = Path(sys.executable).with_name("drao")
FORMS = ("rows", "factors")
LIBRARIES = """
import gc, os, sys
gc.disable()
import numpy, polars, typer
from pydantic import BaseModel, Field
polars.read_csv(sys.argv[1])
os._exit(0)
"""


def write_regression(folder, scenarios, rows, columns, *, levels=0, suffix="csv", **sections):
    """Each scenario's true coefficients stray from the common ones. Returns `solve`'s arguments."""
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(scenarios), rows)
    matrix = rng.normal(size=(len(group), columns))
    truth = rng.normal(size=columns) + 0.3 * rng.normal(size=(scenarios, columns))
    shaped = matrix.reshape(scenarios, rows, columns)
    target = np.einsum("srj,sj->sr", shaped, truth).ravel() + rng.normal(size=len(group))
    names = [f"x{j}" for j in range(columns)]
    model = {"kind": "least_squares", "target": "y", "features": names, "scenario_by": "group"}
    table = pl.from_numpy(matrix, names).with_columns(y=target, group=group)
    if levels:
        level = rng.integers(levels, size=len(group))
        table = table.with_columns(level=level, y=target + rng.normal(size=levels)[level])
        model |= {"features": [*names, "level"], "categorical": ["level"]}
    data, problem = folder / f"table.{suffix}", folder / "problem.json"
    table.write_csv(data, float_precision=5) if suffix == "csv" else table.write_parquet(data)
    problem.write_text(
        json.dumps({"model": model, "risk": {"kind": "cvar", "tail": TAIL}} | sections)
    )
    return problem, "--data", data


def _solve(arguments, saved):
    """The whole command's figures, with the time of its rounds alone."""
    run = measured(DRAO, "solve", *arguments, "--json", "--out", saved)
    if run["status"] != "optimal":
        raise RuntimeError(f"drao ended with {run['status']}")
    log = json.loads(saved.read_text())["log"]
    run["coordinator_seconds"] = sum(entry["coordinator_seconds"] for entry in log)
    workers = sum(site["compute_seconds"] for entry in log for site in entry["sites"])
    return run | {"solve_seconds": run["coordinator_seconds"] + workers}


def against_cvxpy(repeats=7):
    """CVaR least squares. `solve_seconds` leaves out reading and model building on both sides.

    `libraries_seconds` is a process that only imports drao's libraries and reads the file.
    """
    figures = {}
    for scenarios, columns in ((2000, 40), (200, 40), (20, 5)):
        with tempfile.TemporaryDirectory() as scratch:
            arguments = write_regression(Path(scratch), scenarios, 50, columns)
            peer = sys.executable, PEERS / "pooled_cvxpy.py", arguments[2], TAIL
            runs = defaultdict(list)
            for _ in range(repeats):  # in turns, since the machine's speed drifts
                runs["solve"].append(_solve(arguments, Path(scratch) / "result.json"))
                runs["whole"].append(measured(DRAO, "solve", *arguments, "--json"))
                runs["libraries"].append(measured(sys.executable, "-c", LIBRARIES, arguments[2]))
                for form in FORMS:
                    runs[form].append(measured(*peer, form))
        ours = medians(runs["solve"], "objective", "rounds", "solve_seconds")
        ours |= medians(runs["whole"], "process_seconds", "peak_mb")
        ours["libraries_seconds"] = medians(runs["libraries"], "process_seconds")["process_seconds"]
        own = figures[f"{scenarios} × 50 × {columns}"] = {"drao": ours}
        for form in FORMS:
            keys = "objective", "build_seconds", "solve_seconds", "process_seconds", "peak_mb"
            theirs = medians(runs[form], *keys)
            if abs(theirs["objective"] / ours["objective"] - 1) > 2e-6:
                raise RuntimeError(f"the objectives differ: {ours} and {theirs}")
            own[f"clarabel on {form}"] = theirs | {
                "solve_times_faster": theirs["solve_seconds"] / ours["solve_seconds"],
                "whole_command_times_faster": theirs["solve_seconds"] / ours["process_seconds"],
            }
    return figures


def start_up(repeats=15):
    commands = {
        "import numpy, grpc": (sys.executable, "-c", "import numpy, grpc"),
        "drao --help": (DRAO, "--help"),
        "schools": (DRAO, "solve", SCHOOLS / "cvar.toml", "--data", SCHOOLS / "data"),
    }
    turns = [[measured(*c)["process_seconds"] for c in commands.values()] for _ in range(repeats)]
    seconds = [statistics.median(times) for times in zip(*turns, strict=True)]
    return {
        name: {"seconds": own, "ratio": own / seconds[0]}
        for name, own in zip(commands, seconds, strict=True)
    }


def scale(repeats=3):
    """Two workers in processes of their own: `peak_mb` is the coordinator's alone."""
    cases = {
        "100,000 scenarios × 40": {"scenarios": 100_000, "rows": 5, "columns": 40},
        "10,000 scenarios × 40": {"scenarios": 10_000, "rows": 5, "columns": 40},
        "5,000 variables": {"scenarios": 40, "rows": 500, "columns": 5000},
        "500 variables": {"scenarios": 40, "rows": 500, "columns": 500},
        "2,000 levels": {"scenarios": 100, "rows": 2000, "columns": 10, "levels": 2000},
        "200 levels": {"scenarios": 100, "rows": 2000, "columns": 10, "levels": 200},
    }
    figures = {}
    for name, shape in cases.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            problem, _, data = write_regression(folder, **shape, suffix="parquet")
            table = pl.read_parquet(data)
            for site in (0, 1):
                table.filter(pl.col("group") % 2 == site).write_parquet(folder / f"{site}.parquet")
            data.unlink()
            del table
            arguments = problem, "--data", folder, "--workers", 2
            runs = [_solve(arguments, folder / "result.json") for _ in range(repeats)]
        keys = "rounds", "gap", "coordinator_seconds", "solve_seconds", "process_seconds"
        figures[name] = medians(runs, *keys, "peak_mb", "child_peak_mb")
    return figures


def frontier_rounds():
    """Ten levels on the schools, against the same ten solved one by one."""
    figures, base = {}, drao.solve(SCHOOLS / "cvar.toml", SCHOOLS / "data").problem.model_dump()
    binary = {"target": "sector", "positive": ["Catholic"], "categorical": ["minrty", "sx"]}
    for model in (
        {"kind": "least_squares"},
        {"kind": "logistic", "features": ["minrty", "sx", "ses", "mAch"], **binary},
        {"kind": "huber", "delta": 4.0},
        {"kind": "absolute"},
    ):
        problem = base | {"model": base["model"] | model}
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch) / "problem.json"
            path.write_text(json.dumps(problem))
            warm = measured(DRAO, "frontier", path, "--data", SCHOOLS / "data", "--json")
        tails = [point["tail"] for point in warm["frontier"]]
        risks = [{"kind": "cvar", "tail": tail} if tail else {"kind": "worst"} for tail in tails]
        cold = sum(drao.solve(problem | {"risk": risk}, SCHOOLS / "data").rounds for risk in risks)
        figures[model["kind"]] = {
            "warm": warm["rounds"],
            "cold": cold,
            "ratio": warm["rounds"] / cold,
        }
    return figures


if __name__ == "__main__":
    run_named(against_cvxpy, start_up, scale, frontier_rounds)
