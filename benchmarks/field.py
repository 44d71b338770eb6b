"""Recommendations from simulated bump tests, judged on the true plant.

    python -m benchmarks.field [--tests 300] [--first 0]

The tests are described in `_bump_tests.py`, and the logs for the intervals in `_intervals.py`.
"""

import argparse
import math
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

import ctrlrules as cr

from ._bump_tests import FAMILIES, Judge, bump_test
from ._intervals import FAULTS, faulty_log

USABLE_MS = 2.0
QUIET = 0.1  # the standard deviation of u from noise, as a share of the test's step
REFERENCE_MS = 1.6


@dataclass(frozen=True)
class Outcome:
    """Of one test. After a refusal, `structure` is None and the three figures are inf."""

    seed: int
    family: str
    structure: str | None
    seconds: float
    ms: float = math.inf
    noise_share: float = math.inf
    iae_ratio: float = math.inf

    @property
    def unstable(self) -> bool:
        return self.structure is not None and math.isinf(self.ms)

    @property
    def usable(self) -> bool:
        return self.ms <= USABLE_MS and self.noise_share < QUIET


def outcome(seed: int) -> Outcome:
    test, start = bump_test(seed), time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            design = cr.recommend((test.time, test.input, test.output))
    except ValueError:
        return Outcome(seed, test.family, None, time.perf_counter() - start)
    seconds, judge, pid = time.perf_counter() - start, Judge(test), design.controller
    found = judge(pid.kp, pid.ki, pid.kd, pid.filter_time)
    return Outcome(
        seed,
        test.family,
        design.structure,
        seconds,
        found.ms,
        found.actuator_noise / test.step,
        found.load_iae / judge.best_pi(REFERENCE_MS, QUIET * test.step),
    )


def row(name: str, outcomes: list[Outcome]) -> str:
    given = [each for each in outcomes if each.structure]
    cells = [
        len(outcomes),
        len(outcomes) - len(given),
        sum(each.unstable for each in outcomes),
        f"{100 * np.mean([each.usable for each in outcomes]):.1f} %",
        f"{np.median([each.ms for each in given]):.2f}",
        f"{max(each.ms for each in given):.2f}",
        f"{np.median([each.iae_ratio for each in outcomes]):.2f}",
        f"{100 * np.mean([each.structure == 'PID' for each in given]):.0f} %",
    ]
    return f"| {name} | {' | '.join(map(str, cells))} |"


def report(outcomes: list[Outcome]) -> None:
    print(
        "| plants | tests | refused | unstable | usable | median Ms | worst Ms | IAE ratio | PID |"
    )
    print("| --- " * 9 + "|")
    for family in FAMILIES:
        print(row(family, [each for each in outcomes if each.family == family]))
    print(row("all", outcomes))
    seconds = [each.seconds for each in outcomes]
    print(f"\nFrom log to gains: median {np.median(seconds):.1f} s, longest {max(seconds):.1f} s")
    print("Not usable, by seed:", *(each.seed for each in outcomes if not each.usable))


def covered(fault: str, seed: int) -> list[bool]:
    """For the gain, the lag and the delay: whether its 95 % interval holds the truth."""
    log, truth = faulty_log(fault, seed)
    intervals = cr.fit(log, "fopdt").intervals
    return [intervals[name][0] <= value <= intervals[name][1] for name, value in truth.items()]


def report_intervals(pool: ProcessPoolExecutor, seeds: range) -> None:
    print(f"\n| {len(seeds)} logs with | gain | lag | delay |")
    print("| --- " * 4 + "|")
    for fault in FAULTS:
        shares = np.mean(list(pool.map(partial(covered, fault), seeds)), axis=0)
        print(f"| {fault} | {' | '.join(f'{100 * share:.0f} %' for share in shares)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tests", type=int, default=300, help="how many bump tests")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        report(list(pool.map(outcome, range(options.first, options.first + options.tests))))
        report_intervals(pool, range(options.first, options.first + options.tests // 3))


if __name__ == "__main__":
    main()
