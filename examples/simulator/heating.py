"""A cost of your own: a simulated house, heated by one plan through many synthetic days.

The temperature is linear in the plan and the discomfort is convex in the temperature, so the
cost is convex. Its gradient comes from running the simulation backwards.
"""

import numpy as np

HOURS = np.arange(0, 24, 2)
PRICES = np.where((HOURS >= 8) & (HOURS < 20), 0.6, 0.3)  # of a kW for two hours
COMFORT = np.where((HOURS >= 6) & (HOURS < 22), 20.0, 16.0)  # °C
LEAK = 0.15  # the share of the gap to the outside that closes in two hours
WARMING = 0.45  # °C from a kW for two hours
DISCOMFORT = 0.5  # the cost of being 1 °C too cold for two hours, growing as the square


class House:
    smooth = True
    magnitude = 20.0

    def __init__(self, days: int = 30, seed: int = 0) -> None:
        self.variables = [f"kw_{hour:02}h" for hour in HOURS]
        self.scenarios = [f"day {day + 1:02}" for day in range(days)]
        # Drawn once: a cost must give the same answer whenever it is asked.
        rng = np.random.default_rng(seed)
        daily_swing = -4 * np.cos((HOURS - 3) * np.pi / 12)
        self.outside = rng.normal(3, 4, (days, 1)) + daily_swing + rng.normal(size=(days, 12))

    def evaluate(self, plan: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inside = np.full(len(self.outside), 18.0)
        too_cold = np.empty_like(self.outside)
        for step, power in enumerate(plan):
            inside += LEAK * (self.outside[:, step] - inside) + WARMING * power
            too_cold[:, step] = np.maximum(COMFORT[step] - inside, 0)
        costs = PRICES @ plan + DISCOMFORT * (too_cold**2).sum(axis=1)

        gradients = np.empty_like(self.outside)
        cost_of_a_degree = np.zeros(len(self.outside))
        for step in reversed(range(len(plan))):
            cost_of_a_degree = (1 - LEAK) * cost_of_a_degree - 2 * DISCOMFORT * too_cold[:, step]
            gradients[:, step] = PRICES[step] + WARMING * cost_of_a_degree
        return costs, gradients
