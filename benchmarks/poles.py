"""`poles` beside qpmr, a root finder for quasi-polynomials, with the errors of both.

Run `python -m benchmarks.poles`. qpmr comes with `pip install ".[benchmark]"`.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import lambertw

import ctrlrules as cr

from ._loops import CASES, Case
from ._timing import machine, seconds, table

try:
    import qpmr
except ImportError:
    qpmr = None

Terms = dict[float, NDArray]  # for each delay, a polynomial with its highest power first

# A result within this share of a true root has found it.
_FOUND = 1e-4
# qpmr's rectangle passes the wanted roots by this share of their span, on each side.
_BORDER = 0.1
# Without a closed form, Newton's method starts from this many points along each side of a square.
_SEEDS, _NEWTON_STEPS = 60, 60


class Problem(NamedTuple):
    """The `count` rightmost roots of a closed loop, whose equation is Σ terms = 0."""

    name: str
    loop_gain: Callable[[], cr.DelaySystem]
    terms: Terms
    count: int
    truth: NDArray  # in the upper half-plane, rightmost first, and more than are wanted


def _newton(terms: Terms, s: NDArray, steps: int) -> tuple[NDArray, NDArray]:
    """In the precision of `s`. Also returns the last step."""
    with np.errstate(all="ignore"):
        for _ in range(steps):
            value = slope = np.zeros_like(s)
            for delay, poly in terms.items():
                poly = poly.astype(s.real.dtype)
                own, shift = np.polyval(poly, s), np.exp(-delay * s)
                value = value + own * shift
                slope = slope + (np.polyval(np.polyder(poly), s) - delay * own) * shift
            step = value / slope
            s = s - step
    return s, step


def _distinct(terms: Terms, roots: NDArray) -> NDArray:
    """Those of the upper half-plane, each once and in extended precision, rightmost first."""
    kept: list[complex] = []
    for root in roots.real + 1j * np.abs(roots.imag):
        if all(abs(root - other) > 1e-7 * abs(root) for other in kept):
            kept.append(root)
    refined = _newton(terms, np.array(kept, dtype=np.clongdouble), 3)[0]
    return refined[np.argsort(-refined.real)]


def _by_lambert(pole: float, gain: float, delay: float, count: int) -> Problem:
    """s + pole + gain exp(-delay s) has a root on each branch of the Lambert W function."""
    terms = {0.0: np.array([1.0, pole]), delay: np.array([gain])}
    branches = lambertw(-gain * delay * np.exp(pole * delay), np.arange(-1, count))
    name = f"s {f'+ {pole:g} ' if pole else ''}+ {gain:g} exp(-{delay:g} s)"
    truth = _distinct(terms, branches / delay - pole)
    return Problem(name, lambda: cr.tf([gain], [1, pole], delay), terms, count, truth)


def _by_newton(case: Case, count: int) -> Problem:
    """The seeds owe nothing to either method. They reach twice as high as the wanted roots."""
    above, below = case.terms()
    terms, reach = {0.0: below, **above}, 2 * np.pi * count / min(above)
    side = np.linspace(0, 1, _SEEDS)
    seeds = reach * ((2 * side - 1) ** 5 + 1j * side[:, None] ** 2).ravel()
    roots, step = _newton(terms, seeds, _NEWTON_STEPS)
    truth = _distinct(terms, roots[np.abs(step) < 1e-12 * np.abs(roots)])
    pid, plant = cr.PID(*case.pid), case.plant()
    return Problem(case.name, lambda: pid * plant, terms, count, truth)


def problems() -> Iterator[Problem]:
    yield from (_by_lambert(0, 0.5, 1, count) for count in (6, 50, 400))
    yield _by_lambert(0, 2, 1, 6)  # unstable
    yield _by_lambert(0, 0.36787, 1, 6)  # nearly a double root, which is at 1/e
    yield _by_lambert(1, 0.9, 30, 20)  # crowded near the axis
    # A neutral loop has no rightmost roots, so the two methods would answer different questions.
    yield from (_by_newton(case, 6) for case in CASES if "neutral" not in case.name)


def _is_real(roots: NDArray) -> NDArray:
    return np.abs(roots.imag) <= 1e-9 * np.abs(roots)


def _wanted(problem: Problem) -> NDArray:
    members = np.where(_is_real(problem.truth), 1, 2)
    return problem.truth[np.cumsum(members) - members < problem.count]


def _judged(problem: Problem, found: NDArray) -> list[str]:
    """The largest relative error; the roots missed, and those that are false or repeated."""
    wanted = _wanted(problem).size
    errors = np.abs(found[:, None] / problem.truth - 1)
    nearest = errors.min(axis=0, initial=np.inf)
    is_found = nearest < _FOUND
    error = nearest[:wanted][is_found[:wanted]].max(initial=0.0)
    missed, spurious = wanted - is_found[:wanted].sum(), found.size - is_found.sum()
    return [f"{float(error):.0e}", f"{missed}, {spurious}"]


def _peer(problem: Problem) -> Callable[[], NDArray]:
    """It is told where the wanted roots lie, which `poles` has to find out."""
    wanted = _wanted(problem).astype(complex)
    left, right, top = wanted.real.min(), wanted.real.max(), wanted.imag.max()
    border = _BORDER * (right - left)
    region = float(left - border), float(right + border), 0.0, float(top * (1 + _BORDER))
    size = max(poly.size for poly in problem.terms.values())
    rows = np.array([np.pad(poly[::-1], (0, size - poly.size)) for poly in problem.terms.values()])
    delays = np.array(list(problem.terms), dtype=float)
    return lambda: qpmr.qpmr(rows, delays, region=region)[0]


def _row(problem: Problem) -> list[object]:
    def own() -> NDArray:
        return cr.poles(cr.feedback(problem.loop_gain()), problem.count)

    upper = np.array([root for root in own() if root.imag >= 0])
    calls = [own, _peer(problem)] if qpmr else [own]
    took = seconds(*calls, rounds=7)
    row = [problem.name, problem.count, f"{1e3 * took[0]:.1f}", *_judged(problem, upper)]
    if qpmr:
        row += [f"{1e3 * took[1]:.1f}", *_judged(problem, calls[1]()), f"{took[1] / took[0]:.1f}"]
    return row


def report() -> str:
    header = ["loop", "roots", "ms", "error", "missed, spurious"]
    if qpmr:
        header += ["qpmr ms", "qpmr error", "qpmr missed, spurious", "times faster"]
    absent = '\n\nqpmr is not installed, so there is no peer; run pip install ".[benchmark]"'
    return table(header, map(_row, problems())) + ("" if qpmr else absent)


if __name__ == "__main__":
    warnings.simplefilter("ignore", np.exceptions.ComplexWarning)  # from inside qpmr
    print(f"{machine()}\n\n{report()}")
