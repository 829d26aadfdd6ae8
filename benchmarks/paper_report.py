"""The saved runs as Markdown tables and a plot. `runs` maps each cell to its runs by seed."""

from statistics import mean

from paper_cells import MOST_ROUNDS

METHODS = ("drao-s", "sd", "auto")
TITLES = {"regression": "Regression", "two-stage": "Two-stage", "cvar": "CVaR", "chi2": "χ²"}


def report(runs):
    parts = [
        findings(runs),
        "An entry gives the mean rounds to each gap, over the seeds that its row counts. `>` marks "
        f"a mean in which a run did not get there, and counts as {MOST_ROUNDS:,} rounds. "
        "`certified` is the rounds in which `auto` proves a gap of 1e-6.",
    ]
    complete = having(runs, METHODS)
    for kind in dict.fromkeys(cell[:3] for cell in complete):
        parts.append(table({cell: done for cell, done in complete.items() if cell[:3] == kind}))
    return "\n\n".join(parts) + "\n"


def having(runs, methods):
    """The runs in which these methods have all been measured."""
    kept = {c: [run for run in done if run.keys() >= set(methods)] for c, done in runs.items()}
    return {cell: done for cell, done in kept.items() if done}


def findings(runs):
    def finest(done, method):
        return [run[method]["rounds"][-1] or MOST_ROUNDS for run in done]

    def extent(cells):
        return f"({len(cells)} cells, {sum(map(len, cells))} runs)"

    def span(values):
        return f"{min(values):.1f} to {max(values):.1f}"

    lines, autos = [], having(runs, ["auto"]).items()
    complete = having(runs, METHODS).items()
    if cells := [done for c, done in complete if c.family == "two-stage" and not c.strong]:
        pairs = [(finest(done, "drao-s"), finest(done, "sd")) for done in cells]
        by_mean = sum(mean(own) < mean(other) for own, other in pairs)
        by_run = sum(a < b for pair in pairs for a, b in zip(*pair, strict=True))
        lines.append(
            f"- Two-stage, α = 0 {extent(cells)}: `drao-s` beats `sd` to 1% on the mean of "
            f"{by_mean} cells, and in {by_run} runs."
        )
    if cells := [done for cell, done in autos if cell.family == "regression" and not cell.strong]:
        rounds = span([mean(finest(done, "auto")) for done in cells])
        lines.append(
            f"- Regression, α = 0 {extent(cells)}: `auto` is within 0.1% in {rounds} rounds."
        )
    if cells := [done for cell, done in autos if cell.family == "two-stage"]:
        rounds = span([certified(done) for done in cells])
        lines.append(f"- Two-stage {extent(cells)}: `auto` certifies 1e-6 in {rounds} rounds.")
    return "\n".join(lines)


def table(runs):
    """For cells that differ only in size and level."""
    kind = next(iter(runs))
    heads = ["paper DRAO-S", "`drao-s`", "paper SD", "`sd`"]
    if kind.family == "regression":
        heads = ["paper DRAO-S", "`drao-s`", "paper projections", "`drao-s` projections", "`sd`"]
    heads = ["m", "δ" if kind.risk == "cvar" else "r", "seeds", *heads, "`auto`", "certified"]
    gaps = " / ".join(f"{gap * 100:g}%" for gap in kind.gaps)
    title = f"### {TITLES[kind.family]}, {TITLES[kind.risk]}, {convexity(kind)}: gaps {gaps}"
    lines = [title, "", row(heads), row(["---:"] * len(heads))]
    for cell, done in runs.items():
        first, second = (" / ".join(c) for c in zip(*map(cell.in_paper, cell.gaps), strict=True))
        sliding, single, auto = (means(done, method, "rounds") for method in METHODS)
        entries = [second, sliding, first, single]
        if kind.family == "regression":
            entries = [first, sliding, second, means(done, "drao-s", "projections"), single]
        lines.append(
            row([cell.size, cell.level, len(done), *entries, auto, f"{certified(done):.1f}"])
        )
    return "\n".join(lines)


def row(entries):
    return f"| {' | '.join(map(str, entries))} |"


def certified(done):
    return mean(run["auto"]["certified"] for run in done)


def means(done, method, key):
    def shown(counts):
        if None not in counts:
            return f"{mean(counts):.{int(method == 'auto')}f}"
        if key != "rounds":
            return "–"
        return f">{mean(count or MOST_ROUNDS for count in counts):.0f}"

    return " / ".join(map(shown, zip(*(run[method][key] for run in done), strict=True)))


def convexity(cell):
    return "α = 0" if not cell.strong else "κ = 10" if cell.family == "regression" else "α = 1"


def draw(runs, path):
    """The first run of each family and α."""
    from matplotlib.figure import Figure

    figure, firsts = Figure(figsize=(8, 5.6), layout="constrained"), {}
    for cell, done in having(runs, METHODS).items():
        firsts.setdefault((cell.family, cell.strong), (cell, done[0]))
    for axes, (cell, run) in zip(figure.subplots(2, 2).flat, firsts.values(), strict=False):
        for method, style in zip(METHODS, ("-", "--", ".-"), strict=True):
            axes.loglog(*zip(*run[method]["curve"], strict=True), style, label=method)
        setting = f"{convexity(cell)}, m = {cell.size}, {TITLES[cell.risk]} {cell.level}"
        axes.set_title(f"{TITLES[cell.family]}, {setting}", fontsize="medium")
        axes.set(xlabel="round", ylabel="best relative gap", ylim=(min(cell.gaps) / 10, 100))
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=90)
