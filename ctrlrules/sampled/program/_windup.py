"""Anti-windup for a drawn controller: the cuts are fed back to each mode that does not decay.

Back-calculation pulls an integrator by its cut over the tracking time. Here the cut is first
divided by the gain from that integrator to it. The integrators are taken from the plant outwards,
so that this gain is finite: in a cascade, the outer PID then tracks the inner measurement while the
valve is at its limit, as with external reset feedback.

With several outputs each integrator follows one of them, so the other loops keep their set points.
Outputs that share an integrator, as in split range, hold it back only once all are at a limit.
"""

import cmath
import math
from collections.abc import Collection

import numpy as np
from scipy import linalg, optimize

from ..._support import NO_ANSWER, Array
from ._builder import Builder
from ._linear import Linear
from ._winding import Trace, first_grid

# The real part of the gain around a pull stays above minus this, so that by the circle criterion no
# limit makes it cycle. A direct pull within one sample has -1/2.
_MOST_REAL_PART = 0.55
# An integrator reaches a signal if its gain there keeps this share over the grid's lowest decade.
_LEVEL = 0.5
# A pole this near to z = 1 is an integrator, and one this near to the circle is undamped.
_INTEGRATOR, _UNDAMPED = 1e-7, 1e-12
# An undamped or unstable mode is made to decay at this share of its own speed.
_DECAY = 0.5
# So is a mode with less damping than this that a measurement drives, as in a resonant controller.
RESONANT = 0.1


def _grows(growth: complex, damping: float) -> bool:
    exponent = cmath.log(1 + growth) if abs(1 + growth) > _UNDAMPED else -math.inf
    return abs(growth) > _INTEGRATOR and exponent.real > -_UNDAMPED - damping * abs(exponent.imag)


def growing_states(linear: Linear, damping: float = 0.0) -> set[int]:
    """Return the states that take part in a mode with at most this damping, other than at z = 1."""
    if not linear.states:
        return set()
    growths, left, right = linalg.eig(linear.growth, left=True)
    shares = np.abs(left * right)[:, [_grows(each, damping) for each in growths]]
    takes_part = (shares > _INTEGRATOR * shares.max(axis=0)).any(axis=1)
    return {state for state, flag in zip(linear.states, takes_part, strict=True) if flag}


def unmeasured(build: Builder) -> set[int]:
    """Return the states that no measurement moves while the outputs are held."""
    return build.changes.keys() - Linear(build, build.outputs).downstream(build.measured)


def layers(build: Builder) -> list[list[str]]:
    """Return the limiters in groups that lie side by side, from the outputs inwards."""
    linear = Linear(build, [each.name for each in build.limiters])
    depth = dict.fromkeys(build.outputs, 0)
    inner = [each for each in build.limiters if each.name not in depth]
    for _ in inner:
        for name, slot, *_ in inner:
            moved = list(linear.downstream([slot]))
            fed = [
                other
                for other in depth
                if other != name and linear.reads(linear.wanted[other])[moved].any()
            ]
            depth[name] = 1 + max((depth[other] for other in fed), default=0)
    return [[name for name in depth if depth[name] == k] for k in sorted({*depth.values()})]


def _angles(linear: Linear) -> Array:
    """Return a grid whose first two points are a decade apart, and far below every root."""
    angle = first_grid(linear.exponents(), linear.delay)
    return np.append(angle[0] * np.array([1e-3, 1e-2]), angle)


class _Layer:
    """Some limiters that are taken to be at their limits together."""

    def __init__(self, build: Builder, names: list[str]) -> None:
        self.build, self.names = build, names
        # Each integrator, with its cut and the share of that which it takes.
        self.pulls: list[tuple[int, Array, float]] = []
        slots = {each.name: each.slot for each in build.limiters}
        self.cuts = {name: build.row(slots[name] + 1) for name in names}
        self.paired: set[str] = set()
        # The integrators that reach other limiters too, each with its own limiter and its cut.
        self.coupled: list[tuple[int, str, Array]] = []

    def linear(self, *fixed: int, tight: Collection[int] = ()) -> Linear:
        held = {*self.names, *self.build.outputs}
        return Linear(self.build, held, self.names, {*fixed, *self.build.of_plant}, tight)

    def damp_modes(self, damping: float, *fixed: int) -> None:
        """Move those poles, and no others, with the least gain (the Kalman filter of no noise)."""
        linear = self.linear(*fixed)
        if not growing_states(linear, damping):
            return
        form, basis, count = linalg.schur(
            linear.growth, sort=lambda x, y: _grows(complex(x, y), damping)
        )
        poles, basis = np.eye(count) + form[:count, :count], basis[:, :count]
        seen = np.array([linear.wanted[name][linear.states] for name in self.names]) @ basis
        poles_scaled = poles * math.exp(_DECAY * np.abs(np.log(linalg.eigvals(poles))).min())
        try:
            back = np.linalg.inv(poles_scaled)
            weights = linalg.solve_discrete_lyapunov(back.T, back.T @ seen.T @ seen @ back)
            gain = basis @ poles @ np.linalg.solve(weights + seen.T @ seen, seen.T)
        except NO_ANSWER:  # no cut sees some mode
            return
        for state, row in zip(linear.states, gain @ np.array([*self.cuts.values()]), strict=True):
            self.build.changes[state] = self.build.changes[state] + row

    def hold_integrators(self) -> None:
        linear = self.linear()
        read = linear.reads(sum(np.abs(linear.wanted[name]) for name in self.names))
        every = Linear(self.build, {*self.names, *self.build.outputs}, (), self.build.of_plant)
        moved = {
            state: every.downstream([state]) for state in {*every.integrators(), *self.build.leaky}
        }
        waiting = {state for state in moved if read[list(moved[state])].any()}
        unseen = moved.keys() - waiting
        while waiting:
            now = [s for s in sorted(waiting) if all(s in moved[o] for o in waiting & moved[s])]
            waiting -= {*now}
            for state, (cut, share) in self._pulls(now, waiting | unseen).items():
                self.pulls.append((state, cut, share))
                self.build.changes[state] = self.build.changes[state] + share * cut

    def condition_couplings(self) -> None:
        """Let a decoupler pass on to the other loops only the move that was really made.

        With all outputs at a limit this inverts the decoupler, so it is done only if that is
        stable.
        """
        build, linear = self.build, Linear(self.build, {*self.names, *self.build.outputs})
        before, states = (dict(build.changes), list(build.limiters)), linear.states
        for integrator, name, cut in self.coupled:
            late, own = (
                build.row(build.last(cut, f"the cut of {name}")),
                linear.reads(linear.wanted[name]),
            )
            for state in states:
                if not own[list(linear.downstream([state]))].any():
                    build.changes[state] = (
                        build.changes[state] + build.changes[state][integrator] * late
                    )
            build.limiters = [
                each._replace(
                    wanted=each.wanted + (each.name != name) * each.wanted[integrator] * late
                )
                for each in build.limiters
            ]
        if not settles(self.linear()):
            build.changes, build.limiters = build.changes | before[0], before[1]

    def _pulls(self, states: list[int], others: set[int]) -> dict[int, tuple[Array, float]]:
        """Return for each of these integrators its cut, in its own units, and the share to take."""
        names, inputs = list(self.cuts), range(len(self.build.inputs))
        curves, gains = [], np.zeros((len(states), len(names)))
        for own, state in zip(gains, states, strict=True):
            linear = self.linear(*others, *{*states} - {state}, tight=self.build.leaky & {state})
            angle, wanted = _angles(linear), [linear.wanted[name] for name in names]
            found = linear.transfer(wanted, [state, *inputs])(angle)[0]
            level = found * np.expm1(1j * angle)[:, None, None]
            lowest, next_lowest = np.abs(level[:2, :, 0])
            own[:] = np.where(lowest > _LEVEL * next_lowest, level[1, :, 0].real, 0.0)
            curves.append((angle, found[:, :, 0], np.abs(level[:, :, 1:])))
        # The pairing with the largest product of gains does not depend on the units.
        sizes = np.log(np.abs(gains), out=np.full(gains.shape, -1e4), where=gains != 0)
        pairs = dict(enumerate(sizes.argmax(axis=1).tolist()))
        matched = zip(*optimize.linear_sum_assignment(sizes, maximize=True), strict=True)
        pairs |= {row: column for row, column in matched if gains[row, column]}
        pairs = {row: column for row, column in pairs.items() if gains[row, column]}
        self.paired |= {names[column] for column in pairs.values()}
        pulls, cuts = {}, dict(self.cuts)
        for row, column in pairs.items():
            gain, (angle, response, from_inputs) = gains[row, column], curves[row]
            spare = [k for k, name in enumerate(names) if gains[row, k] and name not in self.paired]
            scaled = [cuts[names[k]] * gain / gains[row, k] for k in [column, *spare]]
            cut = self.cuts[names[column]] = self.build.least("the least of the cuts", scaled)
            for k in spare:
                self.cuts.pop(names[k], None)
            if np.count_nonzero(gains[row]) > len(scaled):
                self.coupled.append((states[row], names[column], cut / gain))
            share = _share(self.build, states[row], angle, from_inputs[:, column])
            worst = max(-(response[2:, column] / gain).real.min(), _MOST_REAL_PART)
            pulls[states[row]] = cut / gain, min(share, _MOST_REAL_PART / worst)
        return pulls


def _share(build: Builder, state: int, angle: Array, sizes: Array) -> float:
    """Return the sample time over an integrator's tracking time.

    A PID has its own. For any other it is ti, at which proportional action takes over. `sizes` are
    those of the responses from the inputs, times z - 1.
    """
    if state in build.tracking_times:
        return build.step / max(build.tracking_times[state], build.step)
    size = sizes[:, sizes[1].argmax()]
    return min(angle[2:][size[2:] > math.sqrt(2) * size[1]].min(initial=1.0), 1.0)


def tracking_share(build: Builder, state: int, integrators: list[int]) -> float:
    """Return `_share` of one of the integrators, with the others at a standstill."""
    linear = Linear(build, build.outputs, (), {*integrators} - {state}, build.leaky & {state})
    angle, wanted = _angles(linear), [linear.wanted[name] for name in build.outputs]
    found = linear.transfer(wanted, range(len(build.inputs)))(angle)[0]
    return _share(build, state, angle, np.abs(found).max(axis=1) * angle[:, None])


def hold_back(build: Builder, is_clamping: bool) -> bool:
    """Add the anti-windup, and return whether every mode decays with all outputs at a limit."""
    pulls = []
    for names in layers(build):
        layer = _Layer(build, names)
        layer.damp_modes(RESONANT, *unmeasured(build))
        layer.damp_modes(0.0)
        layer.hold_integrators()
        if layer.coupled and names == build.outputs:
            layer.condition_couplings()
        pulls += layer.pulls
    is_held = settles(Linear(build, build.outputs, build.outputs, build.of_plant))
    for state, cut, share in pulls if is_clamping else ():
        build.changes[state] = build.changes[state] - share * cut
    for state, cut, _ in pulls if is_clamping else ():
        gained, name = build.changes[state], f"{build.names[state]}, what it gives up"
        build.changes[state] = gained + build.least(name, [cut, -gained])
    return is_held


def settles(linear: Linear) -> bool:
    """Return whether all the modes of these equations decay."""
    at = linear.transfer([], [])
    return Trace.of(lambda angle: at(angle)[1][None], linear.exponents(), linear.delay).is_stable
