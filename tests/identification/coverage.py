"""How often the intervals of a matrix fit hold the truth of a simulated test.

Run it with ``python -m tests.identification.coverage``. It takes several minutes.
"""

import itertools

import numpy as np

import ctrlrules as cr
from tests.identification.simulated import WOOD_BERRY, logged, true_parameters

PLANTS = [
    WOOD_BERRY,
    [[(-2.2, 7, 1), (1.3, 7, 0.3)], [(-2.8, 9.5, 1.8), (4.3, 9.2, 0.35)]],  # Vinante and Luyben
    [[WOOD_BERRY[0][0], None], [None, WOOD_BERRY[1][1]]],
    [[(0.2, None, 2), (-6, 12, 4)], [None, WOOD_BERRY[1][1]]],
]
TESTS = list(itertools.product(PLANTS, ("steps", "pulses", "prbs"), range(5)))


def row(load):
    held = {"gain": [], "tau": [], "delay": []}
    invented, wrong, errors = [], [], []
    for seed, (plant, shape, _) in enumerate(TESTS, 1000):
        found = cr.fit(logged(plant, shape, seed, load=load))
        for i, j in np.ndindex(2, 2):
            (kind, truth), fitted = true_parameters(plant[i][j]), found.kinds[i][j]
            if kind == "zero":
                invented.append(fitted != "zero")
                continue
            wrong.append(fitted == "zero" or fitted.startswith("i") != kind.startswith("i"))
            if wrong[-1]:
                continue
            errors.append(abs(found.parameters[i][j]["gain"] / truth["gain"] - 1))
            for name, (low, high) in found.intervals[i][j].items():
                if name in truth:
                    held[name].append(low <= truth[name] <= high)
    shares = [f"{100 * np.mean(each):.0f} %" for each in held.values()]
    counts = [f"{sum(each)} of {len(each)}" for each in (invented, wrong)]
    return " | ".join([str(load), *shares, f"{100 * np.median(errors):.1f} %", *counts])


if __name__ == "__main__":
    print("load | gain | lag | delay | median error of gain | invented | missed or of wrong class")
    for load in (None, "drift", "filtered", "walk"):
        print(row(load), flush=True)
