"""The cells of the paper's four tables, its figures for them, and how we measure one."""

import math
from typing import NamedTuple

from drao.instances import families
from paper_bench import Bench

SIZES = (20, 50, 200)
LEVELS = {"cvar": (0.1, 0.05, 0.0125), "chi2": (0.05, 0.1, 0.2)}  # δ, and the paper's r
MOST_ROUNDS = 5000  # the paper's limit
MOST_PROJECTIONS = 100_000


class Cell(NamedTuple):
    family: str  # "regression" or "two-stage"
    risk: str
    strong: bool  # α > 0: κ = 10 for regression, α = 1 for two-stage
    size: int
    level: float

    @property
    def gaps(self):
        if self.family == "regression":
            return (1e-3, 1e-4, 1e-5) if self.strong else (0.1, 0.01, 0.001)
        return (0.1, 0.01, 0.001) if self.strong else (0.1, 0.01)

    def instance(self, seed):
        if self.family == "regression":
            return families.regression(self.size, seed, 10 if self.strong else None)
        return families.two_stage(self.size, seed, float(self.strong))

    @property
    def risk_section(self):
        if self.risk == "cvar":
            return {"kind": "cvar", "tail": self.level}
        return {"kind": "chi2", "radius": self.level * self.size}

    def in_paper(self, gap):
        """Regression: DRAO-S's rounds and projections. Two-stage: the rounds of SD and DRAO-S."""
        block = _PAPER[self.family, self.risk, self.strong].split("\n")[1:]
        row = block[SIZES.index(self.size) * len(self.gaps) + self.gaps.index(gap)].split()
        column = 2 * LEVELS[self.risk].index(self.level)
        return row[column], row[column + 1]


def all_cells(sizes=SIZES):
    return [
        Cell(family, risk, strong, size, level)
        for risk in LEVELS
        for family in ("regression", "two-stage")
        for strong in (False, True)
        for size in sizes
        for level in LEVELS[risk]
    ]


def measure(cell, seed, methods, known=None):
    """Add these methods' runs to `known`: the rounds to each gap (None if it was not reached),
    and the best error by round. `auto` is always among them, as it gives the optimum.
    """
    runs = dict(known or {})
    with Bench(cell.instance(seed), cell.risk_section) as bench:
        runs["auto"] = runs.get("auto") or _auto_run(bench, cell)
        for method in methods:
            runs[method] = runs.get(method) or _tuned_run(
                bench, cell, method, runs["auto"]["optimum"]
            )
    return runs


def _auto_run(bench, cell):
    result, log = _certified(bench, 1e-6)
    # The yardstick is a certified lower bound, a thousand times finer than the finest gap.
    optimum = (result if min(cell.gaps) >= 1e-3 else _certified(bench, 1e-8)[0]).lower_bound
    errors = [(record.objective or math.inf) / optimum - 1 for record in log]
    return {**_summary(cell, errors), "certified": result.rounds, "optimum": optimum}


def _certified(bench, tolerance):
    result, log = bench.auto(tolerance)
    if result.status != "optimal":
        raise RuntimeError(f"auto ended with {result.status} at {tolerance:g}: {result.error}")
    return result, log


def _tuned_run(bench, cell, method, optimum):
    errors, projections = [], []
    for progress in bench.tuned(method):
        errors.append(progress.objective / optimum - 1)
        projections.append(progress.projections)
        spent = len(errors) >= MOST_ROUNDS or progress.projections > MOST_PROJECTIONS
        if spent or errors[-1] <= min(cell.gaps):
            break
    summary = _summary(cell, errors)
    return {**summary, "projections": [n and projections[n - 1] for n in summary["rounds"]]}


def _summary(cell, errors):
    numbered = list(enumerate(errors, 1))
    plotted = sorted({min(len(errors), round(1.05**power)) for power in range(180)})
    return {
        "rounds": [next((n for n, error in numbered if error <= gap), None) for gap in cell.gaps],
        "curve": [numbered[n - 1] for n in plotted],
    }


# Lan and Zhang's figures. A row is a size and a gap; a pair of columns is a level.
_PAPER = {
    ("regression", "cvar", False): """
         6    16     8    50     8    50
        31   529    38  1236    38  1236
        76  2858    85  6282    85  6282
         3     4     6    16     7    40
        16   126    20   199    34  1162
        63  1935    67  2206    68  4245
         3     4     3     4     5    14
         6    19    12    72    23   260
        30   516    51  1336    65  2113""",
    ("regression", "cvar", True): """
        32   665    39  1254    39  1254
        43  1926    44  2139    44  2139
        48  2980    49  3603    49  3603
        19   159    29   485    39  1306
        36   854    38  1132    44  2051
        41  1538    43  2061    49  3754
        16    54    14    69    29   454
        28   205    32   437    42  1777
        40   660    44  1357    46  2934""",
    ("two-stage", "cvar", False): """
       250    59   386   103   386   103
      2328   420  2834   597  2834   597
       357    83   520    79   733    94
      2699   511  2971   590  4292   543
        74    12   183    16   447    34
      1614   187  3354   275    NA   293""",
    ("two-stage", "cvar", True): """
        43    13    41    14    41    14
       181    24   129    25   129    25
       494    41   321    47   321    47
        26    13    35    14    65    15
        98    21   131    23   183    24
       226    37   258    41   335    43
        11    10    20    12    44    14
        75    18   125    20   208    24
       320    25   508    31   438    41""",
    ("regression", "chi2", False): """
         3     4     3     4     3     4
        14    93    17   134    20   188
        28   274    40   944    73  2710
         3     4     3     4     3     4
         8    33    13    83    19   162
        21   216    30   524    69  2369
         3     4     3     4     3     4
         7    22    14    95    19   164
        21   207    40   872    70  2426""",
    ("regression", "chi2", True): """
         6    10     9    28    26   235
        32   216    33   343    35   605
        35   312    36   462    38   754
         6    10    15    67    26   244
        29   164    32   323    35   566
        34   266    35   409    37   690
        20    68    18    80    25   220
        28   163    34   356    36   676
        34   280    36   450    39   882""",
    ("two-stage", "chi2", False): """
        88    41   135    49   190    54
       703   292  1006   330  2032   343
       240    46   319    57   388    75
      1543   313  2146   377  2838   409
       194    16   273    32   332    43
      1747   270  2818   315  3191   335""",
    ("two-stage", "chi2", True): """
        10    10    14    11    21    12
        41    17    68    19    83    21
       188    28   301    37   338    39
         9    10    15    12    46    14
        52    18    96    20   199    23
       231    29   348    36   605    42
        14    11    21    13    33    14
       100    18   158    21   183    24
       556    30   771    36   671    37""",
}
