"""Stability by a count of the roots in the right half-plane, and the reason for instability.

The count is by the argument principle. Most factors with a single delay are counted sooner by
`_one_delay.py`.
"""

import cmath
import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._support import NO_ANSWER, Array, Refusal, listed, polynomial, wrap_angle
from ...loops import (
    Loop,
    MeasuredLoop,
    characteristic_factors,
    hidden_modes,
    is_discrete,
    is_network,
    sample_time_of,
    whole_network,
)
from ...systems import (
    Factor,
    Factors,
    Modes,
    Network,
    Ratio,
    S,
    SystemLike,
    as_text,
    exact_form,
    is_matrix,
    is_measured,
    network_of,
    wiring_of,
    with_finite_memory,
)
from ..frequency._envelope import envelope
from ..frequency._grid import first_grid
from ..frequency._log_response import factor_values
from ..frequency._network_axis import RANGE_FACTOR, NetworkAxis, NotDominatedError
from ..frequency._network_response import hides_integrator
from ..frequency._network_values import NetworkValues
from ._argument import Phases, RootCount, phase_change, roots_right
from ._chain import DifferenceOperator, UnstableChain, has_unstable_chain, warn_if_fragile
from ._one_delay import count_with_one_delay
from ._unit_circle import circle_reason, count_discrete_poles

# Roots on the axis are passed at this fraction of the lowest corner, which clears a double root.
_CONTOUR_SHIFT = 1e-5

# Counting needs only the first digits of a factor.
_MAX_CONDITION = 1e13
# The phase is followed from this far below the factor's lowest corner.
_BELOW_CORNERS = 100
# A removable root lies on the axis if its real part is below this fraction of the least of them.
_BESIDE_AXIS = 1e-7
_IMPROPER = "cannot decide stability: a loop has more zeros than poles. Add a derivative filter"

_MOST_NAMED = 4


def count_network_roots(values: NetworkValues, shift: float = 0.0) -> RootCount:
    """Count the roots of a network's determinant to the right of the line Re s = `shift`."""
    axis = NetworkAxis(values, shift)

    def on_grid(omega: Array) -> Phases:
        cells = axis.cells(omega)

        def dominated_steps(cell: Array) -> Array:
            ends = np.union1d(cell, cell + 1)
            delayed = np.zeros(omega.size)
            delayed[ends] = axis.delayed_phase(omega[ends])
            return (wrap_angle(np.diff(cells.points.phase0)) + np.diff(delayed))[cell]

        return Phases(cells.points.phase, cells.resolved, cells.dominated, dominated_steps)

    top = axis.top_frequency()
    if not shift and values.is_singular_at_origin():
        order, low = axis.order_at_origin()
        omega = axis.grid(low, top)
    else:
        order, omega = 0, np.append(0.0, axis.grid(axis.lowest_corner() / RANGE_FACTOR, top))
    change = phase_change(on_grid, omega, axis.most_points)
    if change.meets_root and not shift:  # it may be a multiple one, which the phase does not show
        beside = _CONTOUR_SHIFT * values.network.corners.min()
        return RootCount(count_network_roots(values, beside).right, True)
    gained = change.gained - axis.delayed_phase(omega[-1:])[0]
    right = roots_right(axis.degree - order, gained) + axis.roots_right
    if abs(math.remainder((axis.degree - order) / 2 - gained / np.pi, 1)) > 0.1 or right < 0:
        raise Refusal(
            "cannot vouch for the count of roots; rescale the system's units", code="unresolved"
        )
    return RootCount(right, change.meets_root or order > 0)


def _phases(factor: Factor, omega: Array) -> Phases:
    values = factor_values(factor, omega)
    cells, phase = envelope(factor, omega, values), values.log.imag

    def dominated_steps(cell: Array) -> Array:
        """Return the phase gained where the factor is within a quarter turn of one term."""
        a, b = (values.term_logs.imag[cells.dominant[cell], cell + side] for side in (0, 1))
        return b - a + wrap_angle(phase[cell + 1] - b) - wrap_angle(phase[cell] - a)

    return Phases(phase, cells.resolved, np.isfinite(cells.low), dominated_steps)


def count_factor_roots(factor: Factor) -> RootCount:
    if factor == S:
        return RootCount(0, True)
    factor.require_condition(_MAX_CONDITION)
    if not factor.has_delay:
        real = (factor.roots if factor.removable else factor.term_roots[0]).real
        return RootCount(int((real > 0).sum()), bool((real == 0).any()))
    if factor.removable:
        return _count_without_removable(factor)
    if (right := count_with_one_delay(factor)) is not None:
        return RootCount(right, False)
    return _count_by_argument(factor)


def _count_without_removable(factor: Factor) -> RootCount:
    roots = np.array(factor.removable)
    beside = _BESIDE_AXIS * np.abs(roots).min()
    if np.abs(roots.real).min() > beside:
        count = count_factor_roots(Factor(factor.terms, factor.origin))
        return count._replace(right=max(count.right - int((roots.real > 0).sum()), 0))
    # Some lie on the axis, so the roots are counted to the right of a line on each side of it.
    right, closed = (
        count_factor_roots(factor.shifted(line)).right - int((roots.real > line).sum())
        for line in (2 * beside, -2 * beside)
    )
    return RootCount(max(right, 0), closed - factor.origin > right)


def _terms_share_undamped_root(factor: Factor) -> bool:
    """Whether all terms have a root on the axis, which the phase does not show.

    The same term dominates on both sides of such a root.
    """
    first, *others = factor.term_roots
    return any(
        all((np.abs(roots - root) <= polynomial.ON_AXIS * abs(root)).any() for roots in others)
        for root in first[first.real == 0]
    )


def _count_by_argument(factor: Factor) -> RootCount:
    operator = DifferenceOperator.of(factor)
    if operator is None:
        return RootCount(math.inf, False)
    chain = operator.stability()
    if isinstance(chain, UnstableChain):
        return RootCount(math.inf if chain.to_the_right else 0, chain.on_axis)
    least, chain_phase = chain
    # Above `top` the lower powers add up to less than half of the highest.
    top = max(3 * factor.fastest(least), min(factor.corners))
    omega = first_grid(min(factor.corners) / _BELOW_CORNERS, top, factor.term_roots, 0.0)
    gained, first, last, on_axis = phase_change(lambda grid: _phases(factor, grid), omega)
    gained += math.remainder(first - cmath.phase(factor.at_origin), 2 * math.pi)
    of_chain = chain_phase(top)
    asymptote = cmath.phase(operator.first) + factor.degree * np.pi / 2 + of_chain
    gained -= of_chain + math.remainder(last - asymptote, 2 * math.pi)
    on_axis = on_axis or _terms_share_undamped_root(factor)
    return RootCount(max(roots_right(factor.degree, gained), 0), on_axis)


def count_roots(factors: Factors) -> RootCount:
    counts = [(count_factor_roots(factor), power) for factor, power in factors.items()]
    right = sum(count.right * power for count, power in counts)
    return RootCount(right, any(count.on_axis for count, _ in counts))


def _count_part(part: Network) -> RootCount:
    """Count a network's unstable roots by its bounds, or failing that by its formula."""
    try:
        if part.high_frequency is None:
            raise Refusal(_IMPROPER, code="improper")
        return count_network_roots(NetworkValues(part))
    except NO_ANSWER as refusal:
        if isinstance(refusal, NotDominatedError) and has_unstable_chain(part):
            return RootCount(math.inf, False)
        with suppress(*NO_ANSWER):
            return count_roots(part.expansion.modes())
        raise


def count_modes(found: Modes) -> RootCount:
    counts = [count_roots(found.factors), *map(_count_part, found.parts)]
    return RootCount(sum(each.right for each in counts), any(each.on_axis for each in counts))


def count_roots_off_origin(factors: Factors) -> RootCount:
    return count_roots(factors - Factors({S: factors[S]}))


def is_stable_but_for_integrators(ratio: Ratio) -> bool:
    """Whether all poles of a reduced system are stable, apart from those at the origin."""
    return count_roots_off_origin(ratio.den).stable


def modes(sys: SystemLike | Loop) -> Modes:
    """A loop's characteristic function; or a system's denominator, and what its loops hide."""
    if isinstance(sys, Loop):
        if is_network(sys):
            return Modes.of(whole_network(sys))
        return Modes(characteristic_factors(sys))
    form = exact_form(sys)
    if isinstance(form, Network):
        return Modes.of(form)
    form.require_causal()
    _, hidden, has_states, _ = wiring_of(sys)
    return Modes((form if has_states else with_finite_memory(form.reduced())).modes(hidden))


class OpenLoopPoles(NamedTuple):
    """All that the Nyquist criterion needs to know of the poles of a loop gain."""

    unstable: float = 0  # a delay in the denominator can make infinitely many
    integrators: int = 0
    undamped: ArrayLike = ()  # the frequency of each pair on the imaginary axis

    @staticmethod
    def of(system: Ratio) -> "OpenLoopPoles":
        rational = [f for f in system.den.elements() if f != S and not f.has_delay]
        roots = (factor.without_removable(factor.term_roots[0]) for factor in rational)
        poles = np.concatenate([np.zeros(0), *roots])
        undamped = poles.imag[(poles.real == 0) & (poles.imag > 0)]
        unstable = count_roots_off_origin(system.den).right
        return OpenLoopPoles(unstable, max(system.integrators, 0), undamped)


def count_and_warn(found: Modes) -> RootCount:
    """Return `count_modes`, and warn if the modes are stable but not strongly stable."""
    count = count_modes(found)
    if count.stable:
        warn_if_fragile(found)
    return count


def is_stable(sys: SystemLike | Loop) -> bool:
    """Whether every pole lies in the open left half-plane, with the exact delays.

    Parameters
    ----------
    sys : system or Loop
        For a `Loop`, or the result of `feedback`, the verdict is internal stability: a pole that
        a zero cancels around the loop still counts. A pole on the imaginary axis is not stable.
        `why_not_stable` gives the reason. A neutral system that the smallest change of its delays
        would destabilise gives a warning. The poles of a discrete system of python-control must
        lie inside the unit circle. A loop around measured data is judged as in `margins`.

    Returns
    -------
    bool
        True if the system is stable.

    See Also
    --------
    why_not_stable : The reason why a system is not stable.
    poles : The rightmost characteristic roots.
    margins : Gain, phase and delay margins, Ms and Mt.

    Examples
    --------
    >>> cr.is_stable(cr.feedback(cr.ipdt(1.57, 1))), cr.is_stable(cr.feedback(cr.ipdt(1.58, 1)))
    (True, False)
    """
    is_data = is_measured(sys) or isinstance(sys, MeasuredLoop)
    if is_data or (isinstance(sys, Loop) and sample_time_of(sys)):
        return not why_not_stable(sys)
    return (count_discrete_poles(sys) if is_discrete(sys) else count_and_warn(modes(sys))).stable


def root_count_reason(roots: RootCount) -> str:
    if math.isinf(roots.right):
        return (
            "endless roots lie in the right half-plane, because the gain around a delay does not "
            "fall below 1 at high frequency"
        )
    if roots.right:
        count = "1 root lies" if roots.right == 1 else f"{roots.right:g} roots lie"
        return f"{count} in the right half-plane"
    return "a root lies on the imaginary axis" if roots.on_axis else ""


def network_reason(network: Network) -> str:
    """Return the reason why a network is not stable; empty if it is."""
    roots = count_modes(Modes.of(network))
    return root_count_reason(roots) + _hidden_integrator(network, roots)


def _hidden_integrator(network: Network, roots: RootCount) -> str:
    if roots != (0, True) or network.states or not hides_integrator(network):
        return ""
    return (
        ". It is an integrator that a product cancels, as in L*(I + L)**-1; close loops with "
        "feedback, which builds L only once"
    )


def _places(factor: Factor) -> list[str]:
    """Return in words where the factor's unstable and undamped roots are."""
    if factor == S:
        return ["s = 0"]
    if factor.has_delay:
        stable = count_factor_roots(factor).stable
        return [] if stable else [f"a root of {as_text(Ratio(1.0, num=Factors([factor])), 4)}"]
    roots = factor.roots
    return [
        f"s = {root.real:.4g} ± {root.imag:.4g}j" if root.imag else f"s = {root.real:.4g}"
        for root in roots[(roots.real >= 0) & (roots.imag >= 0)]
    ]


def _where(factors: Factors) -> str:
    places = (place for factor in factors for place in _places(factor))
    return listed(list(dict.fromkeys(places)), _MOST_NAMED)


def hidden_mode_reason(hidden: Factors) -> str:
    return (
        f"a zero cancels the pole at {_where(hidden)}, so feedback cannot move this hidden mode. "
        "If that pole is not really built, margins(minreal(L)) gives the margins without it"
    )


def why_not_stable(sys: SystemLike | Loop) -> str:
    """The reason why `is_stable` says no, in words; an empty text if it says yes.

    Parameters
    ----------
    sys : system or Loop
        As in `is_stable`. For a loop gain, see ``margins(sys).reason``.

    Returns
    -------
    str
        The reason, as a clause with no capital and no full stop.

    See Also
    --------
    is_stable : The stability verdict alone.
    poles : The rightmost characteristic roots.

    Examples
    --------
    >>> cr.why_not_stable(cr.feedback(cr.ipdt(2, 1)))
    '2 roots lie in the right half-plane'
    """
    if is_measured(sys) or isinstance(sys, MeasuredLoop):
        from ..measured._measured_margins import why_not_stable_as_measured

        return why_not_stable_as_measured(sys)
    if is_discrete(sys):
        return circle_reason(count_discrete_poles(sys))
    if isinstance(sys, Loop) and sample_time_of(sys):
        from ...sampled import why_not_stable_as_sampled

        return why_not_stable_as_sampled(sys)
    factors, parts = found = modes(sys)
    roots = count_and_warn(found)
    if roots.stable:
        return ""
    hidden = hidden_modes(sys) if isinstance(sys, Loop) else wiring_of(sys).hidden_modes
    if not count_roots(hidden).stable:
        return hidden_mode_reason(hidden)
    is_product = is_matrix(sys) and not wiring_of(sys).role
    if is_product and (hint := _hidden_integrator(network_of(sys), roots)):
        return root_count_reason(roots) + hint
    delayed = Factors({factor: count for factor, count in factors.items() if factor.has_delay})
    if count_modes(Modes(delayed, parts)).stable:
        return f"{root_count_reason(roots)}: see {_where(factors)}"
    return root_count_reason(roots)
