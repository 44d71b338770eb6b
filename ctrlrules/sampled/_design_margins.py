"""The margins of any sampled controller on its plant, and `sampled_margins`.

With χ for the characteristic polynomial of the whole loop, the loop gain at a signal is given by
1 + L = χ / (χ with that signal cut). So a controller that is unstable by itself needs no care.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np

from .._support import NO_ANSWER, Array, check, preformatted, wrapped
from ..analysis import LoopMargins, Margins, NyquistGrid, discrete_margins, loop_margins, margins
from ..loops import (
    PID,
    Connection,
    Loop,
    blocks_of,
    law_of,
    loop_around,
    made_by,
    matrix_loop,
    members,
    network_between,
    plant_inputs,
    plant_of,
    read_by,
    sample_time_of,
    sides_of,
    with_blocks,
)
from ..systems import Modes, S, SystemLike, without_hold
from ._arguments import (
    ControllerLike,
    Controllers,
    Decentralised,
    controllers_of,
    has_several_loops,
    outputs_at,
    pid_or_law,
    plain_pid,
    square_plant,
)
from ._diagram import SampledDiagram
from ._held_plant import HeldOutput, SamplingError, without_holds
from ._margins import SampledMargins, change_text, of_stable_loop, pid_margins, unstable
from .program._linear import Linear, Resolvent, log_of_factors, solved
from .program._winding import Trace

# The cells that may hold a margin are cut this much finer, for four digits. These many are enough.
_FINER, _MOST_CELLS = 24, 24
# In radians. A first-order root at the origin would give a quarter turn.
_NEARLY_REAL = 0.01
# A pole that is this many time constants fast in one sample is at z = 0, or at infinity.
_FASTEST = 40.0


@dataclass(frozen=True)
class SampledLoopMargins:
    """The margins of several sampled loops; nan if the whole is not stable.

    Attributes
    ----------
    sample_time : float
    stable : bool
    loops : tuple of SampledMargins
        At each input of the plant, with the other loops closed.
    ms : float
        The peak of the largest singular value of S at the output, in the plant's own units.
    continuous : LoopMargins or None
        The same without sampling. A diagram with a discrete block has none.
    signals : tuple of str
        Where each of the `loops` was opened.

    See Also
    --------
    sampled_margins : The function that returns it, for a matrix.
    """

    sample_time: float
    stable: bool
    loops: tuple[SampledMargins, ...]
    ms: float
    continuous: LoopMargins | None
    signals: tuple[str, ...] = field(default=(), repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, signals=state.get("signals") or state["continuous"].signals)

    def __str__(self) -> str:
        before = self.continuous
        if not self.stable:
            why = "is stable; sample faster" if before and before.stable else "is not stable either"
            text = f"sampled every {self.sample_time:g}, the loops are NOT STABLE"
            return wrapped(f"{text}. The continuous design {why}" if before else text)
        lines = [f"at {at}, {each}" for at, each in zip(self.signals, self.loops, strict=True)]
        peak = f"peak singular value: Ms {change_text(before.ms if before else None, self.ms)}"
        return "\n".join([*lines, peak])

    def _repr_html_(self) -> str:
        return preformatted(self)


def _pulse_response(output: HeldOutput, count: int) -> Callable[[Array], Array]:
    """Return the function of angles that gives the response of one output to each held input."""
    resolvent, delayed = Resolvent(output.plant.growth(1.0)), list(output.plant.held_inputs(1.0))

    def at(angle: Array) -> Array:
        drive = np.zeros((output.c.size, count, angle.size), complex)
        total = np.zeros((count, angle.size), complex)
        for source, (whole, part, late, early, direct) in zip(output.inputs, delayed, strict=True):
            back, further_back = np.exp(-1j * np.outer([whole, whole + 1], angle))
            drive[:, source] += np.outer(late, back) + np.outer(early, further_back)
            total[source] += direct * (further_back if part or not whole else back)
        return total + resolvent(angle, output.c, drive)

    return at


class _Plant:
    """The continuous blocks at the samples, from the held `inputs` to the `outputs`."""

    def __init__(
        self, blocks: list[Connection], inputs: list[str], outputs: list[str], step: float
    ) -> None:
        self._shape, self._responses = (len(outputs), len(inputs)), []
        self.exponents, self.delay = np.zeros(0, complex), 0.0
        if not blocks:
            return
        network = network_between(blocks, inputs, outputs)
        for output in outputs_at(network.trimmed(), step) if inputs and outputs else ():
            self._responses.append(_pulse_response(output, len(inputs)))
            self.delay += output.plant.delays.max(initial=0) + 1
        roots = [[0] if each == S else each.roots for each in Modes.of(network).factors.elements()]
        found = step * np.concatenate([self.exponents, *roots])
        self.exponents = np.clip(found.real, -_FASTEST, _FASTEST) + 1j * found.imag

    def __call__(self, angle: Array) -> tuple[Array, Array]:
        """Return the response, shaped (angles, outputs, inputs), and the logarithm of its χ."""
        rows = [each(angle) for each in self._responses] or np.zeros((*self._shape, angle.size))
        return np.transpose(rows, (2, 0, 1)), log_of_factors(np.expm1(self.exponents), angle)


class _OpenedLoop:
    """A sampled loop, with its loop gain at each of some signals."""

    def __init__(self, loop: Loop, sample_time: float | None, cuts: list[str]) -> None:
        diagram = SampledDiagram(loop, sample_time)
        self.step, self.cuts = diagram.step, cuts
        blocks = diagram.continuous_plant
        if idle := [name for name in cuts if name in made_by(diagram.observers)]:
            raise ValueError(f"{idle[0]} lies on no loop; break at a signal that acts on the plant")
        self._own = [name for name in cuts if name not in made_by(blocks)]
        build = diagram.equations(dict.fromkeys(self._own, ()), with_plant=True)
        linear, slots = Linear(build, self._own), {each.name: each.slot for each in build.limiters}
        signals = build.reported | {name: build.row(slot) for name, slot in slots.items()}
        held = [name for name in read_by(blocks) if name in signals]
        self.measured = [name for name in build.inputs if name not in loop.inputs]
        self._controller = linear.transfer(
            [
                *(linear.wanted[name] for name in self._own),
                *(linear.spelled(signals[k]) for k in held),
            ],
            [*(slots[name] for name in self._own), *map(build.inputs.index, self.measured)],
        )
        self._plant, self._cut_plants = _Plant(blocks, held, self.measured, self.step), {}
        for cut in {*cuts} - {*self._own}:
            self._cut_plants[cut] = _Plant(_without(blocks, cut), held, self.measured, self.step)
        exponents = np.append(linear.exponents(), self._plant.exponents)
        self.trace = Trace.of(self._curves, exponents, linear.delay + self._plant.delay, len(cuts))

    def _curves(self, angle: Array) -> Array:
        """Return rows for the logarithm of χ, for each loop gain, and for the size of S."""
        (controller, of_controller), count = self._controller(angle), len(self._own)
        from_cuts, from_plant = np.split(controller, [count], axis=2)

        def closed(plant: Array, cut: int | None = None) -> tuple[Array, Array]:
            around = np.concatenate([from_cuts, from_plant @ plant], axis=2)
            if cut is not None:
                around[:, :, cut] = 0.0
            return solved(np.eye(around.shape[1]) - around, from_plant)

        plant, of_plant = self._plant(angle)
        signals, whole = closed(plant)
        rows = [of_controller + of_plant + whole]
        for name in self.cuts:
            other, of_other = (
                self._cut_plants[name](angle) if name in self._cut_plants else (plant, of_plant)
            )
            opened = closed(other, self._own.index(name) if name in self._own else None)[1]
            rows.append(np.expm1(whole - opened + (of_plant - of_other)))
        sensitivity = np.eye(len(self.measured)) + plant @ signals[:, count:]
        if self.measured[1:] and self.cuts[1:]:
            return np.array([*rows, np.linalg.norm(np.nan_to_num(sensitivity), 2, axis=(1, 2))])
        return np.array([*rows, np.abs(sensitivity).sum(axis=(1, 2))])

    def refined(self) -> Trace:
        """Return the trace, with more points around each margin."""
        trace = self.trace
        loops, chosen = trace.rows[1:-1], np.zeros(trace.angle.size - 1, bool)
        sizes = np.abs(np.vstack([1 / (1 + loops), trace.rows[-1:]]))
        is_negative = (np.diff(np.sign(loops.imag)) != 0) & (np.abs(loops[:, 1:] + 0.5) < 1)
        at_crossovers = sizes[:-1, 1:] * np.diff(np.abs(loops) > 1)
        for ranks in (
            *(sizes[:, 1:] + sizes[:, :-1]),
            *at_crossovers,
            *is_negative * np.abs(loops[:, 1:]),
        ):
            best = np.argsort(ranks)[-_MOST_CELLS:]
            chosen[best[ranks[best] > 0]] = True
        return trace.subdivided(chosen, _FINER)

    def margins(self, before: Sequence[Margins | None]) -> tuple[list[SampledMargins], float]:
        """Return the margins at each cut, beside the continuous ones, and the peak of S."""
        if not self.trace.is_stable:
            return [unstable(self.step, each) for each in before], math.nan
        _, angle, (_, *loops, size), followed = self.refined()
        grid = NyquistGrid(angle, delay=1.0, resolved_lag=followed)
        found = zip(loops, before, strict=True)
        each = [
            of_stable_loop(self.step, grid, gain, _static_gain(gain), own) for gain, own in found
        ]
        return each, float(size.real.max())


def _continuous(loop: Loop) -> Loop | None:
    """Return the loop without the delays that stand for a hold, unless it has a discrete block."""
    if sample_time_of(loop):
        return None
    systems = [each.system for each in blocks_of(loop)]
    bare = {k: own for k, each in enumerate(systems) if (own := without_holds(each)) is not each}
    return with_blocks(loop, bare) if bare else loop


def _without(blocks: list[Connection], signal: str) -> list[Connection]:
    """Return the blocks, with another name for one signal where it is made, so that it reads 0."""
    return [
        each._replace(
            targets=tuple(f"{name} (cut)" if name == signal else name for name in each.targets)
        )
        for each in blocks
    ]


def _static_gain(loop: Array) -> float:
    """Return L at the grid's start, or 0 if a pole or zero at the origin keeps it complex."""
    return loop[0].real if abs(loop[0].imag) < _NEARLY_REAL * abs(loop[0].real) else 0.0


def _of_several(opened: _OpenedLoop, loop: Loop | None) -> SampledLoopMargins:
    cuts, before = opened.cuts, None
    with suppress(*NO_ANSWER):
        before = loop_margins(loop, inputs=cuts, outputs=opened.measured) if loop else None
    each, ms = opened.margins(before.loops if before else [None] * len(cuts))
    is_stable = all(own.stable for own in each)
    return SampledLoopMargins(opened.step, is_stable, tuple(each), ms, before, tuple(cuts))


def diagram_margins(
    loop: Loop, sample_time: float | None, break_at: Any = None, with_continuous: bool = True
) -> Any:
    """Return `Loop.sampled_margins`. It is much quicker without the continuous margins."""
    law, plant = law_of(loop), plant_of(loop)
    if break_at is None and law and (pid := plain_pid(law)):
        return pid_margins(plant, pid, check.positive(sample_time, "sample_time"))
    sides_of(loop)  # its error comes first
    cuts = plant_inputs(loop) if break_at is None else members(break_at, "signal", loop.signals)
    opened = _OpenedLoop(loop, sample_time, cuts)
    bare, before = _continuous(loop) if with_continuous else None, None
    if cuts[1:]:
        return _of_several(opened, bare)
    with suppress(*NO_ANSWER):
        before = margins(bare if break_at is None else bare.break_at(cuts)) if bare else None
    return opened.margins([before])[0][0]


def _at_own_sample_time(loop: Loop, cuts: list[str]) -> tuple[_OpenedLoop, str]:
    opened = _OpenedLoop(loop, 1.0 if sample_time_of(loop) is True else None, cuts)
    return opened, "" if opened.trace.is_stable else "a root lies on or outside the unit circle"


def why_not_stable_as_sampled(loop: Loop) -> str:
    """Return `why_not_stable` of a diagram with a discrete block."""
    return _at_own_sample_time(loop, [])[1]


def discrete_loop_margins(loop: Loop) -> Margins:
    """Return `margins` of a diagram with a discrete block."""
    cuts = plant_inputs(loop)
    if cuts[1:]:
        raise ValueError("the plant has several inputs; use loop.sampled_margins()")
    opened, reason = _at_own_sample_time(loop, cuts)
    (curves, angle, *_), step = opened.trace, opened.step
    return discrete_margins(lambda omega: curves(omega * step)[1], angle / step, not reason, reason)


@overload
def sampled_margins(
    plant: SystemLike, pid: Sequence[ControllerLike] | Decentralised, sample_time: float
) -> SampledLoopMargins: ...
@overload
def sampled_margins(
    plant: SystemLike, pid: ControllerLike, sample_time: float
) -> SampledMargins: ...
def sampled_margins(
    plant: SystemLike, pid: Controllers, sample_time: float
) -> SampledMargins | SampledLoopMargins:
    """Return the margins of a sampled controller on a continuous plant, to about four digits.

    Parameters
    ----------
    plant : system
        It may differ from the plant that the controller was made for.
    pid : PID, Design or Loop; a list of PIDs, or a MultiloopDesign
        A PID, which runs as a `DiscretePID`; or a design or a named loop of any structure, which
        runs as a `DiscreteController`. The loop is opened at the plant input. A square matrix
        takes one PID for each loop, and gives `SampledLoopMargins`.
    sample_time : float
        The controller's sample time, in the time unit of the plant.

    Returns
    -------
    SampledMargins or SampledLoopMargins
        The margins as sampled, and beside them the continuous ones.

    See Also
    --------
    margins : The margins of a continuous loop.
    simulate_sampled : The same loop in time, with limits.

    Examples
    --------
    >>> print(cr.sampled_margins(cr.ipdt(1, 1), cr.PID(0.5), 1))
    sampled every 1: gain margin 3.14 -> 2, phase margin 61.4 -> 46.6 deg, Ms 1.59 -> 2.2
    """
    step = check.positive(sample_time, "sample_time")
    if has_several_loops(plant, pid):
        system = square_plant(plant)
        found = [pid_or_law(each, "pid") for each in controllers_of(pid, system.ninputs)]
        if not all(isinstance(each, PID) for each in found):
            raise SamplingError(
                "on a matrix, sampled margins need a plain PID in each loop; draw any other "
                "controller with interconnect, and use loop.sampled_margins"
            )
        loop = matrix_loop(system, found)
        return _of_several(_OpenedLoop(loop, step, plant_inputs(loop)), loop)
    law = pid_or_law(pid, "pid")
    if isinstance(law, PID):
        return pid_margins(plant, law, step)
    return diagram_margins(loop_around(without_hold(plant), law), step)
