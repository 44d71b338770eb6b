"""The models that differ from one by a root or a pair, which the search for the orders tries."""

import cmath
from collections.abc import Iterator

import numpy as np

from ..._support import Array
from ._factored import Factored, Roots, degree
from ._points import (
    Points,
    stray_limits,
)

# No loop could hold an unstable pole that has a zero this near, relatively: Ms would pass 10.
CANCELLED = 0.2


def _changed(
    model: Factored,
    top: float,
    out: tuple[Roots, Roots],
    new: tuple[Roots, Roots] = ((), ()),
    integrators: int = 0,
) -> Factored:
    """Return the model with some (poles, zeros) taken out and others put in.

    The delay makes up for the change in phase at the frequency `top`, unless that is 0.
    """
    poles, zeros = list(model.poles), list(model.zeros)
    for roots, gone in zip((poles, zeros), out, strict=True):
        for root in gone:
            roots.remove(root)
    lost, gained = out[0] + new[1], out[1] + new[0]
    delay = model.delay + ((_phase(lost, top) - _phase(gained, top)) / top if top else 0.0)
    return Factored.of((*poles, *new[0]), (*zeros, *new[1]), model.integrators + integrators, delay)


def _phase(roots: Roots, omega: float) -> float:
    """Return the phase of the product of 1 - s/root, which is 0 at the origin."""
    both = [*roots, *(root.conjugate() for root in roots if root.imag)]
    return sum(cmath.phase(1 - 1j * omega / root) for root in both)


def _on_side(side: int, *roots: complex) -> tuple[Roots, Roots]:
    """Return the roots as (poles, zeros): poles for side 0, and zeros for side 1."""
    return ((), roots) if side else (roots, ())


def simpler_models(model: Factored, omega: Array) -> Iterator[Factored]:
    """Yield the models with a root, or a pole and a zero, less; and those with one reflected."""
    low, top = omega[0], omega[-1]
    for side, roots in enumerate((model.poles, model.zeros)):
        for root in roots:
            out, size = _on_side(side, root), abs(root)
            mirrored = _on_side(side, -root.conjugate())
            is_fast = size**2 > low * top
            if is_fast:
                yield _changed(model, top, out)
            else:
                yield _changed(model, 0, out, integrators=(1 - 2 * side) * degree((root,)))
            if root.real > 0 or size > top / 5 or size < 5 * low or -root.real < 0.02 * size:
                yield _changed(model, top if size > top / 5 else 0, out, mirrored)
            if side and size > top / 3:
                yield _changed(model, top, out, ((complex(-top),), ()))
            if root.imag and abs(root.real) > 0.3 * size:
                single = _on_side(side, complex(np.copysign(size, root.real)))
                yield _changed(model, top * is_fast, out, single, (1 - 2 * side) * (not is_fast))
    for pole in model.poles:
        for zero in sorted(model.zeros, key=lambda zero: abs(np.log(abs(zero / pole))))[:2]:
            left: tuple[Roots, Roots] = ((), ())
            if bool(pole.imag) != bool(zero.imag):
                pair = pole if pole.imag else zero
                rest = abs(pair) ** 2 / abs(zero if pole.imag else pole)
                left = _on_side(bool(zero.imag), complex(np.copysign(rest, pair.real)))
            # A narrow doublet may turn the phase once round, but only locally: that is no delay.
            is_narrow = abs(zero - pole) < CANCELLED * pole.imag
            yield _changed(model, 0 if is_narrow else top, ((pole,), (zero,)), left)
            if pole.real > 0:
                mirrors = (-pole.conjugate(),), (-zero.conjugate(),)
                yield _changed(model, 0, ((pole,), (zero,)), mirrors)


def recast_models(model: Factored, omega: Array) -> Iterator[Factored]:
    """Yield the changes that the data would not suggest, but that given orders may call for."""
    none = ((), ())
    for pole in model.poles:
        out, size = ((pole,), ()), complex(abs(pole))
        yield _changed(model, 0, out, ((-pole.conjugate(),), ()))
        yield _changed(model, abs(pole), out)
        yield _changed(model, 0, out, integrators=degree((pole,)))
        if pole.imag:
            yield _changed(model, abs(pole), out, ((-size,), ()))
            yield _changed(model, 0, out, ((-size, size), ()))
    for zero in model.zeros:
        yield _changed(model, abs(zero), ((), (zero,)))
    for step in (-1, 1):
        yield _changed(model, 0, none, integrators=step)
    for side in (0, 1):
        yield _changed(model, 0, none, _on_side(side, complex(-100 * omega[-1])))
    yield _changed(model, 0, none, ((complex(100 * omega[-1]),), ()))


def richer_models(model: Factored, points: Points) -> Iterator[Factored]:
    """Yield the models with a further root at either end, or a pole and a zero where it errs."""
    low, top, none = points.omega[0], points.omega[-1], ((), ())
    for side in (0, 1):
        for root in (-3 * top, -top, 2 * top):
            yield _changed(model, top, none, _on_side(side, complex(root)))
        yield _changed(model, top, none, _on_side(side, 2 * top * (-0.3 + 1j)))
        for root in (-low / 2, low / 2):
            yield _changed(model, 0, none, _on_side(side, complex(root)), 2 * side - 1)
    for corner in np.geomspace(low, top, 7):
        yield _changed(model, 0, none, ((complex(-corner),), (complex(-1.1 * corner),)))
    yield from _with_mode(model, points)


def _with_mode(model: Factored, points: Points) -> Iterator[Factored]:
    """Yield the model with the weak mode that explains most of its errors, for a few dampings."""
    errors, omega = model.errors(points), points.omega
    squares = points.squares(errors)
    weights = np.abs(points.scatter) ** -2 / np.maximum(squares / stray_limits(squares), 1)
    worst = np.argsort(-np.convolve(weights * np.abs(errors) ** 2, [1, 1], "valid"))[:12]
    corners = np.sqrt(omega[worst] * omega[worst + 1])
    x = 1j * omega / corners[:, None]
    for damping in (0.01, 0.05, 0.25):
        # Near its corner, (1 + 2 (damping + d) x + x²)/(1 + 2 damping x + x²) is 1 + d shape.
        shapes = 2 * x / (1 + 2 * damping * x + x**2)
        overlaps, sizes = shapes.conj() @ (weights * errors), np.abs(shapes) ** 2 @ weights
        k = np.argmax(np.abs(overlaps) ** 2 / sizes)
        pole = corners[k] * complex(-damping, 1)
        zero = pole - corners[k] * overlaps[k] / sizes[k]
        yield _changed(model, 0, ((), ()), ((pole,), (complex(zero.real, abs(zero.imag)),)))
