"""Fit the schools under the mean and under CVaR, across a coordinator and four workers."""

import contextlib
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import drao

HERE = Path(__file__).resolve().parent
DRAO = [sys.executable, "-m", "drao"]


@contextlib.contextmanager
def node(log: Path, *arguments: object) -> Iterator[None]:
    command = [*DRAO, *map(str, arguments)]
    with (
        log.open("a") as output,
        subprocess.Popen(command, stdout=output, stderr=output) as process,
    ):
        try:
            yield
        finally:
            process.terminate()


def free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def submit(problem: str, address: str, workers: int, state: Path) -> drao.Result:
    saved = state / f"{problem}.json"
    command = ["submit", HERE / f"{problem}.toml", "--server", address, "--wait-for", workers]
    shown = None if problem == "cvar" else subprocess.DEVNULL
    if subprocess.run([*DRAO, *map(str, command), "--out", saved], stdout=shown).returncode:
        sys.exit(f"The job did not finish. The nodes said:\n{(state / 'log').read_text()}")
    return drao.Result.load(saved)


def compare(neutral: drao.Result, averse: drao.Result) -> None:
    print(f"\n{'Half the squared error':26}{'fitted to the mean':>20}{'to CVaR':>10}{'change':>9}")
    losses = [sorted(school.loss for school in fit.scenarios) for fit in (neutral, averse)]
    count = len(losses[0])
    for label, worst in (
        ("the average school", count),
        ("the worst 20%", count // 5),
        ("the worst school", 1),
    ):
        before, after = (sum(ranked[-worst:]) / worst for ranked in losses)
        print(f"  {label:24}{before:20.2f}{after:10.2f}{after / before - 1:+9.1%}")
    print(f"\nBoth are certified to 1e-6, in {neutral.rounds} and {averse.rounds} rounds.")


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the nodes are stopped
    sites, address = sorted((HERE / "data").glob("*.csv")), free_address()
    print(f"Starting a coordinator on {address} and {len(sites)} workers.\n", flush=True)
    with contextlib.ExitStack() as stack:
        state = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        log = state / "log"
        stack.enter_context(node(log, "server", "--listen", address, "--state", state / "server"))
        for site in sites:
            own = ("--name", site.stem, "--data", site, "--state", state / site.stem)
            stack.enter_context(node(log, "worker", "--server", address, *own))
        compare(*(submit(name, address, len(sites), state) for name in ("mean", "cvar")))


if __name__ == "__main__":
    main()
