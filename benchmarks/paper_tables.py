"""Reproduce the four tables of Lan and Zhang, and draw the convergence curves.

    python benchmarks/paper_tables.py            every cell, five seeds
    python benchmarks/paper_tables.py --quick    20 scenarios, one seed

Each run is saved as it ends, so the command can be stopped and given again. After changing a
method, name it after --fresh.
"""

import argparse
import json
import shutil
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from paper_cells import SIZES, all_cells, measure
from paper_report import METHODS, draw, report

SAVED_FORMAT = 1
SEEDS = 5
HERE = Path(__file__).parent
PLOT = "paper-convergence.png"
MARK = "<!-- benchmarks/paper_tables.py --docs writes the rest. -->\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--quick", action="store_true", help="20 scenarios and one seed")
    add("--only", nargs="*", default=METHODS, choices=METHODS, help="run these methods, or none")
    add("--fresh", nargs="+", default=[], choices=METHODS, help="forget these methods' saved runs")
    add("--out", type=Path, default=HERE / "out" / "paper", help="the folder of the results")
    add("--docs", action="store_true", help="put the results in docs/paper.md")
    options = parser.parse_args()
    cells, seeds = (all_cells(SIZES[:1]), 1) if options.quick else (all_cells(), SEEDS)
    saved = options.out / f"runs-{SAVED_FORMAT}"
    saved.mkdir(parents=True, exist_ok=True)
    for file in saved.glob("*.json") if options.fresh else ():
        save(file, {name: run for name, run in load(file).items() if name not in options.fresh})

    runs = {cell: [] for cell in cells}
    with threadpool_limits(1):
        for seed in range(seeds):
            for cell in cells:
                runs[cell].append(saved_or_measured(saved, cell, seed, options.only))
    text = report(runs)
    (options.out / "tables.md").write_text(text, encoding="utf-8")
    draw(runs, options.out / PLOT)
    if options.docs:
        page = HERE.parent / "docs" / "paper.md"
        head = page.read_text(encoding="utf-8").partition(MARK)[0]
        page.write_text(f"{head}{MARK}\n![Convergence]({PLOT})\n\n{text}", encoding="utf-8")
        shutil.copy(options.out / PLOT, page.parent)
    print(text)
    print(f"The tables and the curves are in {options.out}.", file=sys.stderr)


def saved_or_measured(folder, cell, seed, methods):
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


if __name__ == "__main__":
    main()
