"""CVaR least squares on the pooled rows, as one vectorised cone program in CVXPY with Clarabel.

usage: python pooled_cvxpy.py TABLE TAIL rows|factors

With `factors`, each scenario's rows are first replaced by their triangular factor, which is
smaller and sparser. The scenarios must be of one size and in order.
"""

import json
import sys
import time

import cvxpy as cp
import numpy as np
import polars as pl

path, tail, form = sys.argv[1], float(sys.argv[2]), sys.argv[3]
table = pl.read_csv(path)
began = time.perf_counter()
count = table["group"].n_unique()
columns = np.column_stack([np.ones(len(table)), table.drop("group").to_numpy()])  # y comes last
blocks = columns.reshape(count, -1, columns.shape[1]) / np.sqrt(2 * len(table) / count)
if form == "factors":
    blocks = np.linalg.qr(blocks, mode="r")
stacked = blocks.reshape(-1, blocks.shape[2])

x, level, excess = cp.Variable(stacked.shape[1] - 1), cp.Variable(), cp.Variable(count, nonneg=True)
residuals = cp.reshape(stacked[:, :-1] @ x - stacked[:, -1], blocks.shape[:2], order="C")
# ‖r‖² ≤ b is ‖(2r, b − 1)‖ ≤ b + 1.
bound = level + excess
cones = cp.SOC(
    bound + 1, cp.hstack([2 * residuals, cp.reshape(bound - 1, (count, 1), "C")]), axis=1
)
problem = cp.Problem(cp.Minimize(level + cp.sum(excess) / (count * tail)), [cones])
problem.solve(solver=cp.CLARABEL, tol_gap_rel=1e-6, tol_gap_abs=1e-12, tol_feas=1e-7)
seconds = problem.solver_stats.solve_time
figures = {"solve_seconds": seconds, "build_seconds": time.perf_counter() - began - seconds}
print(json.dumps({"status": problem.status, "objective": problem.value, **figures}))
