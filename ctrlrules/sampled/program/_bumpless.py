"""Manual mode and the start of a drawn controller, such that auto takes over without a bump.

In manual, the filters and models that read only the measurements and the real outputs run on. The
integrators and the leaky states are set in each sample, as `Following` says. In a cascade, the
inner set point thus follows the inner measurement. Whatever lies between those states and the
outputs is kept at rest.

An output or an inner set point that no integrator can set gets a *bias*. On an output, that stays,
as the manual reset of a P controller does, unless there is integral action or the output feeds a
model. It then fades: to zero if there is integral action, and else to what the last reset made it.

A leaky state, and the set point from an outer P controller, need an error to stay where they are.
So each has an offset that lasts. Manual mode moves that to the operating point, which needs no
error; but not while the loop is at the rest that it had in auto, error and all.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support import Array, Finding, listed
from ._builder import Builder, Changes
from ._following import STEEP, Following, at_rest, clipped, has_range, inverse, lesser
from ._linear import Linear
from ._program import Limiter
from ._slow_modes import RESONANT, product
from ._winding import first_grid
from ._windup import growing_states, layers, settles, tracking_share, unmeasured

# A bias that an integrator takes over fades in this many of its tracking times.
_HANDOVER = 4.0
# A loop has integral action if its gain is this near to 1, this far below the grid.
_FAR_BELOW = 1e-4
# An offset moves by at most this many times its distance from rest. Noise moves it as much.
_FROM_REST = 4.0


def _before_first_sample(linear: Linear, integrators: list[int], given: list[int]) -> Array:
    """Return the rest at the measurements, with no output and with empty integrators.

    The `given` inputs, such as set points, are taken to have left no error before this sample.
    """
    values, chosen = at_rest(linear, linear.states, integrators), np.eye(linear.width)
    errors = product(linear.changes[integrators], values)
    errors[range(len(integrators)), integrators] = 0.0
    errors = errors[~errors[:, integrators].any(axis=1)]
    if not errors[:, given].any():
        errors = product(np.array([*linear.wanted.values()]), values)
    chosen[integrators] = chosen[given] = 0.0
    chosen[given] = -inverse(errors[:, given]) @ errors @ chosen
    return values @ chosen


def _fading(build: Builder, name: str, slot: int, integrators: list[int]) -> tuple[float, bool]:
    """Return the share of a bias that one sample takes away, and whether there is integral action.

    Both come from the loop that the controller's models close around this output.
    """
    linear = Linear(build, build.outputs, (), integrators)
    angle = first_grid(linear.exponents(), linear.delay)
    angle = np.append(angle[0] * _FAR_BELOW, angle)
    around = linear.transfer([linear.wanted[name]], [slot])(angle)[0][:, 0, 0]
    # With a mean delay of T in that loop, the change is T times the angle.
    change = np.abs(around - around[0]) > min(np.abs(around).max(), 1) / 2
    share = -math.expm1(-2 * angle[change].min()) if change.any() else 0.0
    return share, abs(1 - around[0]) < _FAR_BELOW


class Modes(NamedTuple):
    """The arguments of `Builder.program`."""

    manual: Changes
    rest: Changes
    start: Changes
    resting: set[int]


def _inner_set_points(whole: Linear, integrators: list[int]) -> dict[str, int]:
    """Return each inner set point that no integrator makes, with an integrator that it feeds."""
    found = {}
    for name, (slot, _, _) in whole.build.inner_set_points.items():
        inner = whole.downstream([slot]).intersection(integrators)
        if inner and not whole.is_moved(name, integrators):
            found[name] = min(inner)
    return found


def _offset_move(build: Builder, to_rest: Array, to_operating_point: Array) -> Array:
    """Return the second of these moves, but no larger than `_FROM_REST` times the first."""
    most = _FROM_REST * (to_rest - 2 * clipped(build, to_rest, -math.inf, 0.0))
    over = clipped(build, to_operating_point - most, 0.0, math.inf)
    return to_operating_point - over - clipped(build, to_operating_point + most, -math.inf, 0.0)


class _Manual:
    """Works out the tables, and adds the slots that they need."""

    def __init__(self, build: Builder) -> None:
        self.build, whole = build, Linear(build, build.outputs)
        self.integrators = whole.integrators()
        # A leaky state on a loop with an integrator comes to rest as any other state there does.
        moved = {state: whole.downstream([state]) for state in (*self.integrators, *build.leaky)}
        self.slow = self.integrators + [
            state
            for state in sorted(build.leaky)
            if not any(state in moved[k] and k in moved[state] for k in self.integrators)
        ]
        self.set_points = _inner_set_points(whole, self.slow)
        self.chosen = self.slow + [build.inner_set_points[name][0] for name in self.set_points]
        self.inner = [
            each
            for each in build.limiters
            if each.name not in build.outputs and whole.is_moved(each.name, self.chosen)
        ]
        self.ranged = [each for each in self.inner if has_range(each)]
        held = Linear(build, {*build.outputs, *(each.name for each in self.ranged)})
        rest = at_rest(held, held.states, self.chosen)
        self._add_leak_offsets(whole, held, rest)
        self.inner_loops = self._proportional_loops(whole, held, rest)
        self.whole = whole = Linear(build, build.outputs)
        ringing = growing_states(Linear(build, build.outputs, (), unmeasured(build)), RESONANT)
        self.resting = whole.downstream([*self.chosen, *ringing, *growing_states(whole)])
        if not settles(Linear(build, build.outputs, (), self.resting)):
            self.resting |= set(whole.states)

    def _add_leak_offsets(self, whole: Linear, held: Linear, rest: Array) -> None:
        """Add an offset to each leaky state, unless it would spoil a model's integral action."""
        build = self.build
        for state in self.slow[len(self.integrators) :]:
            is_exact = (
                _fading(build, each.name, each.slot, self.integrators)[1]
                for each in build.limiters
                if each.name in build.outputs and whole.is_moved(each.name, [state])
            )
            if product(held.changes[state], rest)[list(build.measured)].any() and not any(is_exact):
                (slot,) = build.slots(f"{build.names[state]}, its operating point")
                build.leak_offsets[state], build.changes[slot] = slot, build.zero
                build.changes[state] = build.changes[state] + build.row(slot)

    def _proportional_loops(
        self, whole: Linear, held: Linear, rest: Array
    ) -> dict[str, tuple[int, float, Array]]:
        """Return the limited set points of inner loops with no integrator.

        Each comes with a bias on that loop's output, the loop's gain, and its measurement.
        """
        build, found = self.build, {}
        ends = {each.name: k for k, each in enumerate(build.limiters) if each.name in build.outputs}
        others = [*self.chosen, *(build.limiters[k].slot for k in ends.values())]
        for name in (k for k in build.reported if k in ends or k in build.inner_set_points):
            row = product(held.signal(name), rest)
            for each in self.ranged:
                own = [k for k in build.measured if row[k] and not whole.is_moved(each.name, [k])]
                if each.name in found or not own or not row[each.slot] or row[others].any():
                    continue
                if name in ends:
                    (slot,), end = build.slots(f"{name}: a bias"), build.limiters[ends[name]]
                    build.limiters[ends[name]] = end._replace(wanted=end.wanted + build.row(slot))
                else:
                    slot = build.inner_set_points[name][0]
                build.changes[slot] = build.zero
                found[each.name] = (
                    slot,
                    row[each.slot],
                    -row[own] @ build.rows(own) / row[each.slot],
                )
        return found

    def _in_auto(self, offset: int) -> int:
        """Return the slot that keeps an offset as it was in auto."""
        return self.build.last(self.build.row(offset), self.build.names[offset])

    def following(self) -> tuple[Following, Changes]:
        """Return the values in manual, and the rows that take the place of some slots.

        The limited signals inside are settled from the outputs inwards, and are then held too.
        """
        build, whole, states = self.build, self.whole, sorted(self.resting)
        # A limited signal that manual mode does not set is taken as it really is.
        known = [k for k, row in whole.wanted.items() if not whole.reads(row)[states].any()]
        held = [each for each in build.limiters if each.name in build.outputs]
        given = {slot: build.row(self._in_auto(slot)) for slot in build.leak_offsets.values()}
        inside = ([each for each in self.ranged if each.name in names] for names in layers(build))
        for free in (*filter(None, inside), []):
            linear = Linear(build, {*known, *(each.name for each in held + free)})
            found = Following(linear, states, self.chosen, held, free, given)
            averaged = found.balance()
            for each in free:
                value = found.values[each.slot]
                if each.name in self.inner_loops:
                    # Beyond its limit it goes to the measurement, and a bias makes up for that.
                    slot, gain, measured = self.inner_loops[each.name]
                    cut = clipped(build, value, each.low, each.high, less=value)
                    move = lesser(build, measured - value, STEEP * cut)
                    given[slot], value = (
                        given.get(slot, build.row(slot)) - gain * move,
                        value + move,
                    )
                given[each.slot] = clipped(build, value, each.low, each.high)
            held = held + free
        build.findings += [_drift(averaged)] if averaged else []
        return found, given

    def modes(self) -> Modes:
        build, whole = self.build, self.whole
        found, given = self.following()
        ends = found.held[: len(build.outputs)]
        at_reset = Following(whole, whole.states, self.chosen, ends).values
        set_points = [slot for slot in build.given if build.inputs[slot] not in build.noises]
        at_start = build.widened(_before_first_sample(whole, self.slow, set_points))
        own = [*whole.states, *(k for each in build.sums for k in range(whole.width)[each.slots])]
        inner = [each for each in build.limiters if each.name not in build.outputs]
        rest, start = (
            {slot: values[slot] for slot in (*own, *build.taps.values())}
            | {each.slot: whole.wanted[each.name] @ values for each in inner}
            for values in (at_reset, at_start)
        )
        given = {each.slot: found.wanted(each) for each in self.inner} | given
        manual = found.changes(own) | {slot: row - build.row(slot) for slot, row in given.items()}
        modes = Modes(manual, rest, start, self.resting)
        self._move_offsets(modes, found, at_reset, set_points)
        for each in found.held:
            if not found.is_met(each):
                self._add_bias(modes, each, found, at_reset)
        return modes

    def _move_offsets(
        self, modes: Modes, found: Following, at_reset: Array, set_points: list[int]
    ) -> None:
        """Move each offset from where it was in auto."""
        build, whole = self.build, self.whole
        rest = at_rest(whole, whole.states, self.chosen)
        for state, slot in build.leak_offsets.items():
            own, change = build.leaks(state), found.linear.changes[state] @ found.values
            leaks = -build.changes[state][own]
            drive = change + leaks @ found.values[own] - found.values[slot]
            gains = product(whole.changes[state], rest)
            # A part of an outermost state only cancels the direct action on its error.
            is_outermost = not gains[[k for k in self.chosen if k not in own]].any()
            direct = (
                leaks
                @ at_reset[own][:, set_points]
                @ inverse(is_outermost * gains[None, set_points])
            )
            move = _offset_move(build, -change, (1 - direct[0]) * drive - change)
            modes.manual.update({each: modes.manual[each] + move for each in (slot, state)})
            modes.manual[self._in_auto(slot)] = build.zero
        for name, inner_integrator in self.set_points.items():
            lasting, fading, errors = build.inner_set_points[name]
            gains, before = whole.signal(name) @ rest, self._in_auto(lasting)
            to_rest = found.values[lasting] - build.row(before)
            of_errors = sum(
                (gains[r] * (build.row(r) - build.row(y)) for r, y in errors), build.zero
            )
            move = _offset_move(build, to_rest, to_rest + of_errors)
            modes.manual[lasting] = build.row(before) + move - build.row(lasting)
            modes.manual[fading] = to_rest - move - build.row(fading)
            modes.manual[before] = build.zero
            share = tracking_share(build, inner_integrator, self.slow) / _HANDOVER
            build.changes |= {lasting: build.zero, fading: -share * build.row(fading)}

    def _add_bias(self, modes: Modes, each: Limiter, found: Following, at_reset: Array) -> None:
        """Add a bias that makes up for what the states cannot ask of this signal."""
        build, whole = self.build, self.whole
        value, wanted = found.values[each.slot], found.wanted(each)
        misfit = value - wanted
        if found.held[1:] and has_range(each):  # none is needed at a limit that it would pass
            misfit = lesser(
                build, misfit, -STEEP * clipped(build, wanted, each.low, each.high, value)
            )
        fading, has_integral_action = _fading(build, each.name, each.slot, self.integrators)
        for state in (k for k in self.slow if whole.is_moved(each.name, [k])):
            fading = fading or tracking_share(build, state, self.slow) / _HANDOVER
            has_integral_action = True
        slots = build.slots(f"{each.name}: a bias", 1 + (fading > 0 and not has_integral_action))
        bias = build.rows(slots).sum(axis=0)
        build.limiters = [
            own._replace(wanted=own.wanted + bias) if own.name == each.name else own
            for own in build.limiters
        ]
        build.changes[slots[0]] = -fading * build.row(slots[0])
        modes.manual[slots[0]] = misfit - bias
        for slot in slots[1:]:  # the operating point, which only a reset moves
            build.changes[slot] = build.zero
            modes.rest[slot] = at_reset[each.slot] - whole.wanted[each.name] @ at_reset


def _drift(names: list[str]) -> Finding:
    text = (
        f"{listed(names, 6)} are made from several integrators, but fewer than they are. If one "
        "is at a limit in manual mode or at a reset, auto takes over without a jump, but they may "
        "then drift until the feedback has corrected them. Let each follow one signal only"
    )
    return Finding(text, "drift-after-manual")


def with_modes(build: Builder) -> Modes:
    """Return the tables for manual mode, a reset and the first sample, and add any bias."""
    return _Manual(build).modes()
