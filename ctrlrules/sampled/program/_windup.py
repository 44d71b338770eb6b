"""Anti-windup for a drawn controller: the cuts are fed back to each mode that does not decay.

Back-calculation pulls an integrator by its cut over the tracking time. Here the cut is first
divided by the gain from that integrator to it. The integrators are taken from the plant outwards,
so that this gain is finite: in a cascade, the outer PID then tracks the inner measurement while the
valve is at its limit, as with external reset feedback. The filters after an integrator are pulled
along with it, so that the loop recovers as it would if they were one block.

With several outputs each integrator follows one of them, so the other loops keep their set points.
Outputs that share an integrator, as in split range, hold it back only once all are at a limit.
"""

import cmath
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..._support import NO_ANSWER, Array
from .._discrete import backward_difference, tracking_time_of
from ._builder import Builder
from ._linear import Linear
from ._slow_modes import RESONANT
from ._winding import Trace, first_grid

# The real part of the gain around a pull stays above minus this, so that by the circle criterion no
# limit makes it cycle. A direct pull within one sample has -1/2.
_MOST_REAL_PART = 0.55
# An integrator reaches a signal if its gain there keeps this share over the grid's lowest decade.
_LEVEL = 0.5
# A pole this near to z = 1 is an integrator, and one this near to the circle is undamped.
_INTEGRATOR, _UNDAMPED = 1e-7, 1e-12
# An undamped or unstable mode is made to decay at this share of its own speed. So is a resonance
# that a measurement drives.
_DECAY = 0.5
# Corners within this factor are the same to the grid.
_SAME_CORNER = 1.15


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


class _Pull(NamedTuple):
    """An integrator, its cut in its own units, and the share of that which each state takes."""

    state: int
    cut: Array
    shares: dict[int, float]
    name: str  # of its limiter
    gain: float  # from the integrator to that


def _filters_after(linear: Linear, state: int) -> dict[int, float]:
    """Return the rest of the states that an integrator of 1 moves, if all are those of filters."""
    build, after = linear.build, sorted(linear.downstream([state]) - {state})
    others = {*linear.integrators(), *build.leaky, *growing_states(linear)}
    if not others.isdisjoint(after) or linear.reads(linear.changes[state])[after].any():
        return {}
    static, lines = linear.changes[after] @ linear.at_rest, {own for own, _ in build.taps}
    rest = np.linalg.solve(static[:, after], -static[:, state])
    return {k: value for k, value in zip(after, rest.tolist(), strict=True) if k not in lines}


def _conditioning(linear: Linear, pulls: list[_Pull]) -> Array:
    """Return the factors for `_cancel_zeros`. Next to slow zeros, a delay counts as none."""
    build, name = linear.build, pulls[0].name
    static, wanted = linear.changes @ linear.at_rest, linear.wanted[name] @ linear.at_rest
    # The zeros are those from the measurement of the outermost loop.
    moved = {k: linear.downstream([k]) for k in sorted(build.measured)}
    source = max(moved, key=lambda k: sum(pull.state in moved[k] for pull in pulls))
    states = [k for k in linear.states if k in moved[source] and linear.is_moved(name, [k])]
    factors, growth, count = np.ones(len(pulls)), static[np.ix_(states, states)], len(states)
    if any(pull.state not in states for pull in pulls):
        return factors
    pencil = linalg.matrix_balance(
        np.vstack([static[states], wanted])[:, [*states, source]], permute=False
    )[0]
    zeros = linalg.eigvals(pencil, np.diag([1.0] * count + [0.0]))
    delay = max((age for state, age in build.taps if state in states), default=0)
    zeros = zeros[np.abs(zeros) < _MOST_REAL_PART / (delay + 1)]
    zeros = zeros[-zeros.real > RESONANT * np.abs(zeros.imag)]
    zeros = zeros[np.argsort(np.abs(zeros))][: len(pulls)]
    zeros = zeros[: zeros.size - np.count_nonzero(zeros.imag) % 2]  # a pair stays whole
    if not zeros.size:
        return factors
    moves = np.array([[pull.shares.get(k, 0.0) / pull.gain for pull in pulls] for k in states])
    # At a pole, the gains around the pulls add up to -1. With too few zeros, the fastest stay.
    around = np.array(
        [wanted[states] @ np.linalg.solve(z * np.eye(count) - growth, moves) for z in zeros]
    )
    own = np.argsort([pull.shares[pull.state] for pull in pulls])[: zeros.size]
    factors[own] -= np.linalg.solve(around[:, own], 1 + around.sum(axis=1)).real
    poles = 1 + linalg.eigvals(growth - np.outer(moves @ factors, wanted[states]))
    return factors if np.abs(poles).max() < 1 else np.ones(len(pulls))


class _Layer:
    """Some limiters that are taken to be at their limits together."""

    def __init__(self, build: Builder, names: list[str]) -> None:
        self.build, self.names = build, names
        self.pulls: list[_Pull] = []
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
            now = [s for s in now if waiting.isdisjoint(self.build.leaks(s)[:-1])]
            waiting -= {*now}
            along = {state: {state: 1.0} | _filters_after(every, state) for state in now}
            for pull in self._pulls(along, waiting | unseen):
                self.pulls.append(pull)
                self._add(pull, 1.0)
        for name in sorted({*self.names} - {name for _, name, _ in self.coupled}):
            own = [pull for pull in self.pulls if pull.name == name]
            if own[1:] and any(pull.state in self.build.leaky for pull in own):
                self._cancel_zeros(linear, own)

    def _add(self, pull: _Pull, times: float) -> None:
        for state, share in pull.shares.items():
            self.build.changes[state] = self.build.changes[state] + times * share * pull.cut

    def _cancel_zeros(self, linear: Linear, pulls: list[_Pull]) -> None:
        """Scale the pulls on one limiter so that their poles are the controller's slowest zeros.

        Nothing slow is then left of the time at the limit, in whatever coordinates the states are.
        That is Hanus's conditioning, for the slow modes only. `linear` is without those pulls.
        """
        try:
            factors = _conditioning(linear, pulls)
        except NO_ANSWER:  # a zero falls on a pole
            return
        for pull, factor in zip(pulls, factors, strict=True):
            self._add(pull, factor - 1)
            pull.shares.update({state: factor * share for state, share in pull.shares.items()})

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

    def _pulls(self, along: dict[int, dict[int, float]], others: set[int]) -> list[_Pull]:
        """Return the pulls of some integrators, each given with the states that move along."""
        names, inputs, states = list(self.cuts), range(len(self.build.inputs)), list(along)
        curves, gains = [], np.zeros((len(states), len(names)))
        for own, state in zip(gains, states, strict=True):
            linear = self.linear(*others, *{*states} - {state}, tight=self.build.leaky & {state})
            angle, wanted = _angles(linear), [linear.wanted[name] for name in names]
            found = linear.transfer(wanted, [state, *inputs, *along[state]])(angle)[0]
            found, of_each = np.split(found, [1 + len(inputs)], axis=2)
            level = found * np.expm1(1j * angle)[:, None, None]
            lowest, next_lowest = np.abs(level[:2, :, 0])
            own[:] = np.where(lowest > _LEVEL * next_lowest, level[1, :, 0].real, 0.0)
            together = of_each @ [*along[state].values()]
            curves.append((angle, found[:, :, 0], together, np.abs(level[:, :, 1:])))
        # The pairing with the largest product of gains does not depend on the units.
        sizes = np.log(np.abs(gains), out=np.full(gains.shape, -1e4), where=gains != 0)
        pairs = dict(enumerate(sizes.argmax(axis=1).tolist()))
        matched = zip(*optimize.linear_sum_assignment(sizes, maximize=True), strict=True)
        pairs |= {row: column for row, column in matched if gains[row, column]}
        pairs = {row: column for row, column in pairs.items() if gains[row, column]}
        self.paired |= {names[column] for column in pairs.values()}
        pulls, cuts = [], dict(self.cuts)
        for row, column in pairs.items():
            state, gain = states[row], gains[row, column]
            angle, alone, response, from_inputs = curves[row]
            spare = [k for k, name in enumerate(names) if gains[row, k] and name not in self.paired]
            scaled = [cuts[names[k]] * gain / gains[row, k] for k in [column, *spare]]
            cut = self.cuts[names[column]] = self.build.least("the least of the cuts", scaled)
            for k in spare:
                self.cuts.pop(names[k], None)
            moves, share = along[state], _share(self.build, state, angle, from_inputs[:, column])
            if np.count_nonzero(gains[row]) > len(scaled):
                self.coupled.append((state, names[column], cut / gain))
                moves, response, share = {state: 1.0}, alone, _own_share(self.build, state) or share
            worst = max(-(response[2:, column] / gain).real.min(), _MOST_REAL_PART)
            share = min(share, _MOST_REAL_PART / worst)
            shares = {k: share * move for k, move in moves.items()}
            pulls.append(_Pull(state, cut / gain, shares, names[column], gain))
        return pulls


def _corner(angle: Array, size: Array) -> float:
    """Return the angle at which proportional action takes over, from a response times z - 1."""
    return min(angle[2:][size[2:] > math.sqrt(2) * size[1]].min(initial=1.0), 1.0)


def _own_share(build: Builder, state: int) -> float:
    """Return `_share` for a PID that acts alone, and 0 for any other integrator."""
    pid = build.pids.get(state)
    return 0.0 if pid is None else build.step / max(tracking_time_of(pid), build.step)


def _share(build: Builder, state: int, angle: Array, sizes: Array) -> float:
    """Return the sample time over an integrator's tracking time.

    That is ti, at which proportional action takes over. A PID has its own, which is shortened as
    far as a lag in series delays that action. `sizes` are those of the responses from the inputs,
    times z - 1.
    """
    corner = _corner(angle, sizes[:, sizes[1].argmax()])
    if (pid := build.pids.get(state)) is None:
        return corner
    s = backward_difference(angle / build.step, build.step)
    alone = pid.ki + s * (pid.kp + pid.kd * s / (pid.filter_time * s + 1))
    later = corner / _corner(angle, np.abs(alone / (pid.output_filter * s + 1)))
    return min(_own_share(build, state) * (later if later > _SAME_CORNER else 1.0), 1.0)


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
    for _, cut, shares, *_ in pulls if is_clamping else ():
        for state, share in shares.items():
            build.changes[state] = build.changes[state] - share * cut
    for state, cut, *_ in pulls if is_clamping else ():
        gained, name = build.changes[state], f"{build.names[state]}, what it gives up"
        build.changes[state] = gained + build.least(name, [cut, -gained])
    return is_held


def settles(linear: Linear) -> bool:
    """Return whether all the modes of these equations decay."""
    at = linear.transfer([], [])
    return Trace.of(lambda angle: at(angle)[1][None], linear.exponents(), linear.delay).is_stable
