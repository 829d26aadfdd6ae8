"""Reproduce the four tables of Lan and Zhang, and draw the convergence curves.

    python benchmarks/paper_tables.py            every cell, five seeds
    python benchmarks/paper_tables.py --quick    20 scenarios, one seed

Each run is saved as it ends, so the command can be stopped and given again. After changing a
method, name it after --fresh.
"""

import argparse
import json
import sys
import time
from pathlib import Path
from statistics import mean

from threadpoolctl import threadpool_limits

from paper_cells import LEVELS, MOST_ROUNDS, SIZES, Cell, all_cells, measure

SAVED_FORMAT = 1
METHODS = ("drao-s", "sd", "auto")
TITLES = {"regression": "Regression", "two-stage": "Two-stage", "cvar": "CVaR", "chi2": "χ²"}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="20 scenarios and one seed")
    parser.add_argument(
        "--fresh", nargs="+", default=[], choices=METHODS, help="forget these methods' saved runs"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path(__file__).parent / "out" / "paper",
        help="the results' folder",
    )
    parser.add_argument("--seeds", type=int, choices=range(1, 6), help="use only so many seeds")
    options = parser.parse_args()
    sizes, seeds = (SIZES[:1], 1) if options.quick else (SIZES, 5)
    seeds = options.seeds or seeds
    saved = options.out / f"runs-{SAVED_FORMAT}"
    saved.mkdir(parents=True, exist_ok=True)
    for file in saved.glob("*.json") if options.fresh else ():
        save(
            file, {method: run for method, run in load(file).items() if method not in options.fresh}
        )

    runs = {cell: [] for cell in all_cells(sizes)}
    with threadpool_limits(1):
        for seed in range(seeds):
            for cell, by_seed in runs.items():
                by_seed.append(saved_or_measured(saved, cell, seed))
    text = report(runs, seeds)
    (options.out / "tables.md").write_text(text, encoding="utf-8")
    draw(runs, max(size for size in sizes if size <= 50), options.out / "convergence.png")
    print(text)
    print(f"The tables and the curves are in {options.out}.", file=sys.stderr)


def saved_or_measured(folder, cell, seed, methods=METHODS):
    file = folder / f"{'_'.join(map(str, (*cell, seed)))}.json"
    known = load(file)
    if not known.keys() >= set(methods):
        began = time.process_time()
        save(file, measure(cell, seed, methods, known))
        print(f"{file.stem}: {time.process_time() - began:.1f} s", file=sys.stderr)
    return load(file)


def load(file):
    return json.loads(file.read_text(encoding="utf-8")) if file.exists() else {}


def save(file, runs):
    partial = file.with_suffix(".part")
    partial.write_text(json.dumps(runs), encoding="utf-8")
    partial.replace(file)


def report(runs, seeds):
    parts = [
        f"Rounds to each relative gap, as means over {seeds} seed{'s' * (seeds > 1)}. "
        f"`>` marks a mean in which a run did not get there, and counts as {MOST_ROUNDS:,} rounds. "
        "`certified` is the rounds in which `auto` proves a gap of 1e-6."
    ]
    parts.append(findings(runs))
    for family, risk in dict.fromkeys(cell[:2] for cell in runs):
        own = {cell: by_seed for cell, by_seed in runs.items() if cell[:2] == (family, risk)}
        parts += [f"### {TITLES[family]}, {TITLES[risk]}", table(own, family, risk)]
    return "\n\n".join(parts) + "\n"


def findings(runs):
    """The comparisons that the tables are read for, each over all the cells that it concerns."""

    def at_finest_gap(family, method):
        cells = (cell for cell in runs if cell.family == family and not cell.strong)
        return [mean(run[method]["rounds"][-1] or MOST_ROUNDS for run in runs[c]) for c in cells]

    sliding, single = (at_finest_gap("two-stage", method) for method in ("drao-s", "sd"))
    wins = sum(own < other for own, other in zip(sliding, single, strict=True))
    fitted = at_finest_gap("regression", "auto")
    certified = [
        mean(run["auto"]["certified"] for run in by_seed)
        for cell, by_seed in runs.items()
        if cell.family == "two-stage"
    ]
    return (
        f"- Two-stage, α = 0: `drao-s` gets within 1% before `sd` in {wins} of {len(single)} cells.\n"
        f"- Regression, α = 0: `auto` is within 0.1% in {min(fitted):.1f} to {max(fitted):.1f} rounds.\n"
        f"- Two-stage: `auto` certifies 1e-6 in {min(certified):.1f} to {max(certified):.1f} rounds."
    )


def table(runs, family, risk):
    """One row for each size and level; an entry lists the gaps from coarse to fine."""
    heads = ["paper DRAO-S", "`drao-s`", "paper SD", "`sd`"]
    if family == "regression":
        heads = ["paper DRAO-S", "`drao-s`", "paper projections", "`drao-s` projections", "`sd`"]
    heads = ["m", "δ" if risk == "cvar" else "r", *heads, "`auto`", "certified"]
    lines = []
    for cell, by_seed in runs.items():
        if (cell.size, cell.level) == (SIZES[0], LEVELS[risk][0]):
            gaps = " / ".join(f"{gap * 100:g}%" for gap in cell.gaps)
            lines += ["", f"{convexity(cell)}, gaps {gaps}:", ""]
            lines += [row(heads), row(["---:"] * len(heads))]
        first, second = (" / ".join(c) for c in zip(*map(cell.in_paper, cell.gaps), strict=True))
        sliding, single, auto = (means(by_seed, method, "rounds") for method in METHODS)
        entries = [second, sliding, first, single]
        if family == "regression":
            entries = [first, sliding, second, means(by_seed, "drao-s", "projections"), single]
        certified = mean(run["auto"]["certified"] for run in by_seed)
        lines.append(row([cell.size, cell.level, *entries, auto, f"{certified:.1f}"]))
    return "\n".join(lines[1:])


def row(entries):
    return f"| {' | '.join(map(str, entries))} |"


def means(by_seed, method, key):
    def shown(counts):
        if None not in counts:
            return f"{mean(counts):.{int(method == 'auto')}f}"
        if key != "rounds":
            return "–"
        return f">{mean(count or MOST_ROUNDS for count in counts):.0f}"

    return " / ".join(map(shown, zip(*(run[method][key] for run in by_seed), strict=True)))


def convexity(cell):
    return "α = 0" if not cell.strong else "κ = 10" if cell.family == "regression" else "α = 1"


def draw(runs, size, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5.6), layout="constrained")
    kinds = [(family, strong) for family in ("regression", "two-stage") for strong in (False, True)]
    for axes, (family, strong) in zip(figure.subplots(2, 2).flat, kinds, strict=True):
        cell = Cell(family, "cvar", strong, size, LEVELS["cvar"][0])
        for method, style in zip(METHODS, ("-", "--", ".-"), strict=True):
            axes.loglog(*zip(*runs[cell][0][method]["curve"], strict=True), style, label=method)
        axes.set(
            title=f"{TITLES[family]}, {convexity(cell)}", xlabel="round", ylabel="relative gap"
        )
        axes.set_ylim(bottom=min(cell.gaps) / 10)
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.suptitle(f"{size} scenarios, CVaR at 10%, seed 0")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main()
