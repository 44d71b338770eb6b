"""Recommendations from simulated bump tests, judged on the true plant.

    python -m benchmarks.field [--set linear|rough|further|intervals|all] [--first 0] [--jobs N]
                               [--tests 300] [--families a,b] [--seeds 12]

The linear tests are described in `_bump_tests.py`, the rough ones in `_rough_tests.py` and
`_further_tests.py`, and the logs for the intervals in `_intervals.py`.
"""

import argparse
import math
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

import ctrlrules as cr

from ._bump_tests import FAMILIES, Judge, bump_test
from ._further_tests import FURTHER_FAMILIES
from ._intervals import FAULTS, faulty_log
from ._rough_judge import RoughJudge
from ._rough_tests import ROUGH_FAMILIES, RoughTest, rough_test

USABLE_MS = 2.0
SAFE_MS = 2.5  # for the rough set, whose logs say less about the plant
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


@dataclass(frozen=True)
class RoughOutcome:
    """Of one rough test. `refusal` is its code, or the name of an error that has none.

    `ms` is inf for an unstable loop and nan after a refusal. `iae_ratio` is nan if it was not asked
    for, if there are no gains, or if no PI keeps the reference Ms. `ms_without_notch` is nan unless
    the design has a notch.
    """

    family: str
    seed: int
    seconds: float
    refusal: str | None = None
    ms: float = math.nan
    iae_ratio: float = math.nan
    ms_without_notch: float = math.nan

    @property
    def safe(self) -> bool:
        return self.ms <= SAFE_MS


def judged(test: RoughTest, family: str, seed: int, with_iae: bool = False) -> RoughOutcome:
    evident = math.isclose(test.sample_time, np.median(np.diff(test.time)), rel_tol=1e-6)
    options = {} if evident else {"sample_time": test.sample_time}
    start = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a warning does not excuse unsafe gains
            design = cr.recommend((test.time, test.input, test.output), **options)
    except ValueError as error:
        code = error.code if isinstance(error, cr.Refusal) else type(error).__name__
        return RoughOutcome(family, seed, time.perf_counter() - start, code)
    seconds, pid = time.perf_counter() - start, design.controller
    gains = pid.kp, pid.ki, pid.kd, pid.filter_time
    judge = plain = RoughJudge(test.plants, test.sample_time)
    without = math.nan
    if design.compensator is not None:
        names = "frequency", "damping_zero", "damping_pole"
        notch = tuple(design.parameters[f"notch_{name}"] for name in names)
        kc, ti, td, lag = (
            design.parameters[f"{k}_with_notch"] for k in ("kc", "ti", "td", "filter_time")
        )
        gains = kc, kc / ti, kc * td, lag
        judge, without = RoughJudge(test.plants, test.sample_time, notch), plain.ms(*gains)
    ratio = judge.load_iae(*gains) / plain.best_pi(REFERENCE_MS) if with_iae else math.nan
    return RoughOutcome(family, seed, seconds, None, judge.ms(*gains), ratio, without)


def rough_outcome(family: str, seed: int, with_iae: bool = False) -> RoughOutcome:
    return judged(
        rough_test(family, seed, ROUGH_FAMILIES | FURTHER_FAMILIES), family, seed, with_iae
    )


def rough_row(name: str, outcomes: list[RoughOutcome]) -> str:
    ms = [each.ms for each in outcomes if each.refusal is None]
    ratios = [each.iae_ratio for each in outcomes if not math.isnan(each.iae_ratio)]
    seconds = [each.seconds for each in outcomes]
    cells = [
        len(outcomes),
        len(outcomes) - len(ms),
        sum(map(math.isinf, ms)),
        sum(SAFE_MS < each < math.inf for each in ms),
        f"{100 * np.mean([each.safe for each in outcomes]):.0f} %",
        f"{np.median(ms):.2f}" if ms else "-",
        f"{max(ms):.2f}" if ms else "-",
        f"{np.median(ratios):.2f}" if ratios else "-",
        sum(not math.isnan(each.ms_without_notch) for each in outcomes),
        sum(math.isinf(each.ms_without_notch) for each in outcomes),
        f"{np.median(seconds):.1f}",
        f"{max(seconds):.1f}",
    ]
    return f"| {name} | {' | '.join(map(str, cells))} |"


def report_rough(outcomes: list[RoughOutcome]) -> None:
    print(
        f"\n| family | tests | refused | unstable | stable, Ms > {SAFE_MS} | Ms ≤ {SAFE_MS} "
        "| median Ms | worst Ms | IAE ratio | notch | unstable without it | median s | longest s |"
    )
    print("| --- " * 13 + "|")
    for family in dict.fromkeys(each.family for each in outcomes):
        print(rough_row(family, [each for each in outcomes if each.family == family]))
    print(rough_row("all", outcomes), end="\n\n")
    for each in outcomes:
        if not each.safe:
            result = f"Ms {each.ms:.2f}" if each.refusal is None else f"refused, {each.refusal}"
            print(f"{each.family}, seed {each.seed}: {result}")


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
    parser.add_argument(
        "--set", choices=["linear", "rough", "further", "intervals", "all"], default="all"
    )
    parser.add_argument("--tests", type=int, default=300, help="how many linear tests")
    parser.add_argument("--families", default=",".join(ROUGH_FAMILIES), help="of the rough set")
    parser.add_argument("--seeds", type=int, default=12, help="how many of each rough family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, help="how many processes; one per core by default")
    options = parser.parse_args()
    first, families = options.first, options.families.split(",")
    if unknown := [family for family in families if family not in ROUGH_FAMILIES]:
        parser.error(f"there is no family {unknown[0]!r}; choose from {', '.join(ROUGH_FAMILIES)}")
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    with ProcessPoolExecutor(options.jobs) as pool:
        if options.set in ("linear", "all"):
            report(list(pool.map(outcome, range(first, first + options.tests))))
        for name, own in (("rough", families), ("further", FURTHER_FAMILIES)):
            if options.set in (name, "all"):
                cases = zip(*product(own, range(first, first + options.seeds)), strict=True)
                report_rough(list(pool.map(partial(rough_outcome, with_iae=True), *cases)))
        if options.set in ("intervals", "all"):
            report_intervals(pool, range(first, first + options.tests // 3))


if __name__ == "__main__":
    main()
