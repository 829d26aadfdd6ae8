"""Write twenty years of synthetic weekly returns, always the same.

python examples/portfolio/make_returns.py returns.csv
"""

import argparse
import csv

import numpy as np

WEEKS = 1040
# The mean return, the share of the market's move, and the asset's own volatility.
ASSETS = {
    "bonds": (0.0005, -0.1, 0.005),
    "gold": (0.0007, -0.2, 0.018),
    "property": (0.0013, 0.7, 0.012),
    "value": (0.0016, 0.9, 0.008),
    "growth": (0.0021, 1.3, 0.012),
    "emerging": (0.0024, 1.4, 0.020),
}
# How often each regime comes, and the market's drift and volatility in it.
REGIMES = {
    "calm": (0.7, 0.003, 0.010),
    "nervous": (0.25, -0.003, 0.020),
    "crash": (0.05, -0.027, 0.040),
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Write synthetic weekly returns.")
    parser.add_argument("path", help="the CSV file to write")
    path = parser.parse_args().path

    rng = np.random.default_rng(7)
    shares, drifts, volatilities = np.array(list(REGIMES.values())).T
    regime = rng.choice(len(REGIMES), WEEKS, p=shares)
    market = drifts[regime] + volatilities[regime] * rng.normal(size=WEEKS)
    means, betas, own = np.array(list(ASSETS.values())).T
    shocks = np.outer(market, betas) + own * rng.normal(size=(WEEKS, len(ASSETS)))
    returns = means + shocks - shocks.mean(axis=0)

    with open(path, "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["regime", *ASSETS])
        for name, row in zip(np.array(list(REGIMES))[regime], returns, strict=True):
            writer.writerow([name, *(f"{value:.6f}" for value in row)])


if __name__ == "__main__":
    main()
