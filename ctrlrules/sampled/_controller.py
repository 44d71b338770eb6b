"""Any controller as a PLC runs it: with r and y for one loop, or with its signals by name."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from .._support import check, listed, warn
from ..loops import PID, Loop, law_of
from ._arguments import ControllerLike, loop_in, plain_pid, reads_r_and_y
from ._diagram import SampledDiagram
from ._discrete import DiscretePID, anti_windup_of, check_sample, largest_move
from ._equations import Equations
from ._held_plant import SamplingError
from .program._named import AroundPID, resumed
from .program._program import Program, Running


def is_one_loop(program: Program) -> bool:
    """Whether the controller makes u from r and y, so that its signals need no names."""
    return program.inputs == ("r", "y") and program.outputs == ("u",)


def _program(diagram: SampledDiagram, limits: Any, rate_limit: Any, method: str | None) -> Program:
    program = diagram.program(diagram.limits(limits, rate_limit), method)
    for finding in diagram.findings:
        warn(finding)
    return program


def _timing_and_mode(running: Running) -> str:
    return f"every {running.program.step:g}, in {'manual' if running.is_manual else 'auto'}"


class DiscreteDiagram:
    """The sampled controller of a diagram, with limits. Call `step` once in each sample.

    No integrator winds up: a limit on an output holds back the outer loop of a cascade too. In
    manual the whole controller follows the outputs, and `auto` takes over without a bump.

    On a running plant, begin with `manual` or `reset`. Without them, the outputs start from 0.

    Parameters
    ----------
    loop : Loop
        A named structure, or a diagram that names its `plant`.
    sample_time, limits, rate_limit, anti_windup : optional
        As in `Loop.discrete`, which makes one.

    See Also
    --------
    DiscreteController : The same for one loop, with r and y in place of names.
    export : The same controller as a file of C or Python.

    Examples
    --------
    >>> blocks = {
    ...     "flow_sp": (cr.PID(2, ti=20), "r - y"),
    ...     "u": (cr.PID(2, ti=2), "flow_sp - flow"),
    ...     "flow": (cr.fopdt(1, 2, 0.5), "u"),
    ...     "y": (cr.fopdt(1, 20, 4), "flow"),
    ... }
    >>> loop = cr.interconnect(blocks, "r", "y", plant=["flow", "y"])
    >>> controller = loop.discrete(0.1, limits={"u": (0, 100)})
    >>> controller.reset(r=50, y=50, flow=30, u=40)
    >>> print(f"{controller.step(r=51, y=50, flow=30)['u']:.2f}")
    44.22
    """

    def __init__(
        self,
        loop: Loop,
        sample_time: float | None = None,
        limits: Any = None,
        rate_limit: Any = None,
        anti_windup: str | None = "back-calculation",
    ) -> None:
        diagram = SampledDiagram(loop_in(loop, "loop"), sample_time)
        self._running = Running(_program(diagram, limits, rate_limit, anti_windup))

    @property
    def inputs(self) -> tuple[str, ...]:
        """The signals that it reads, in the order of the arguments of `step`."""
        return self._running.program.inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        """The signals that it makes for the plant."""
        return self._running.program.outputs

    @property
    def output(self) -> dict[str, float]:
        """The last value of each of the `outputs`."""
        return dict(zip(self.outputs, self._running.outputs, strict=True))

    def _given(
        self, names: Sequence[str], values: Sequence[Any], named: Any, defaults: Mapping[str, float]
    ) -> list[float]:
        """Return a finite value for each name, from arguments in order, by name or as a mapping."""
        if len(values) == 1 and isinstance(values[0], Mapping):
            named = {**values[0], **named}
            values = ()
        given = dict(zip(names, values, strict=False)) | named
        found = {**defaults, **given}
        if len(given) < len(values) + len(named) or found.keys() != {*names}:
            needed = [name for name in names if name not in self._running.program.noises]
            raise TypeError(
                f"give one value each for {listed(needed, 12)}; the call has "
                f"{listed([*map(str, values), *named], 12) if values or named else 'none'}"
            )
        return [check.real(found[name], name) for name in names]

    def reset(self, /, *values: float, **signals: float) -> None:
        """Put the controller at rest.

        Parameters
        ----------
        *values, **signals : float
            Each of the `inputs` and `outputs` at that rest. With no arguments, all are 0.
        """
        program = self._running.program
        names = (*program.inputs, *program.outputs, *program.noises)
        defaults = dict.fromkeys(program.noises if values or signals else names, 0.0)
        found = dict(zip(names, self._given(names, values, signals, defaults), strict=True))
        inputs = [found[name] for name in program.inputs + program.noises]
        self._running.reset(inputs, [found[name] for name in program.outputs])

    def manual(self, /, *values: float, **outputs: float) -> None:
        """Hold all the outputs. The rest of the controller follows them.

        Parameters
        ----------
        *values, **outputs : float
            The outputs to hold, within their limits. Any other stays where it is.
        """
        running = self._running
        last = running.held if running.is_manual else self.output
        running.manual(self._given(self.outputs, values, outputs, last))

    def auto(self) -> None:
        """Return to automatic control."""
        self._running.auto()

    def step(self, /, *values: float, **signals: float) -> dict[str, float]:
        """Return one sample's outputs. A value that is not finite raises, and changes nothing.

        Parameters
        ----------
        *values, **signals : float
            Each of the `inputs`, in that order or by name.

        Returns
        -------
        dict
            From each of the `outputs` to the value to hold until the next sample.
        """
        program = self._running.program
        noises = dict.fromkeys(program.noises, 0.0)
        self._running.step(self._given(program.inputs + program.noises, values, signals, noises))
        return self.output

    def __repr__(self) -> str:
        signals = f"{', '.join(self.inputs)} -> {', '.join(self.outputs)}"
        return f"<DiscreteDiagram: {signals} {_timing_and_mode(self._running)}>"


class DiscreteController:
    """A sampled structure that reads r and y, with limits. Call `step` once in each sample.

    Its model is exact at the samples for a delay of any length, and is fed the limited output, so
    it does not wind up. In manual the model runs on, and `auto` takes over without a bump.

    Before the first sample, the plant is taken to be at rest with an output of 0. On a running
    plant, begin with `manual(u)` or `reset(r, y, u)`, so that the model knows the real one.

    Parameters
    ----------
    design : Design or Loop
        A design of any structure, or what `dob_loop`, `imc_loop` or `smith_loop` gives.
    sample_time : float
        The time between two calls of `step`, in the time unit of the model.
    limits : (low, high), optional
        The output's range.
    rate_limit : float, optional
        The output's largest change per time unit.
    anti_windup : {"back-calculation", "clamping", "none"}
        As in `DiscretePID`. With "none", the model is fed the output before its limits.
    tracking_time : float, optional
        How fast back-calculation pulls, as in `DiscretePID`.

    See Also
    --------
    DiscretePID : The same for a plain PID.
    DiscreteDiagram : The same for any number of measurements and outputs.
    export : The same controller as a file of C or Python.

    Examples
    --------
    >>> loop = cr.imc_loop(cr.fopdt(2, 10, 2.5), lam=4)
    >>> controller = cr.DiscreteController(loop, sample_time=1, limits=(0, 100))
    >>> controller.reset(r=50, y=50, u=40)
    >>> print(f"{controller.step(r=55, y=50):.1f}")
    45.3
    """

    def __init__(
        self,
        design: ControllerLike,
        sample_time: float,
        limits: tuple[float | None, float | None] | None = None,
        rate_limit: float | None = None,
        anti_windup: str | None = "back-calculation",
        tracking_time: float | None = None,
    ) -> None:
        step = check.positive(sample_time, "sample_time")
        loop = None if isinstance(design, PID) else loop_in(design, "design")
        law, diagram = loop and law_of(loop), loop and SampledDiagram(loop, step)
        pid = design if isinstance(design, PID) else law and plain_pid(law)
        self._name = "PID" if pid else law.title.removesuffix(" controller") if law else "diagram"
        if form := (diagram.form if diagram else Equations(step).around(cast(PID, design))):
            span = (*check.limits(limits), largest_move(rate_limit, step))
            time = None if tracking_time is None else check.positive(tracking_time, "tracking_time")
            program = AroundPID(form, step, span, anti_windup_of(anti_windup), time).program()
        elif tracking_time is None and diagram:
            program = _program(diagram, limits, rate_limit, anti_windup)
        else:
            raise ValueError(
                "each integrator of this controller has its own tracking_time; leave it out"
            )
        if not is_one_loop(program):
            raise SamplingError(
                f"this controller makes {listed(list(program.outputs), 6)} from "
                f"{listed(list(program.inputs), 8)}, and not u from r and y alone; use "
                "loop.discrete, loop.sampled_margins or simulate(loop, ..., sample_time=...)"
            )
        self._running = Running(program)

    def __setstate__(self, state: dict[str, Any]) -> None:
        running = state.get("_running") or resumed(state)
        vars(self).update(_name=state["_name"], _running=running)

    @property
    def output(self) -> float:
        """The last output."""
        return self._running.outputs[0]

    def reset(self, r: float = 0.0, y: float = 0.0, u: float = 0.0) -> None:
        """Put the controller and its model at rest.

        Parameters
        ----------
        r, y, u : float
            The set point, measurement and output at that rest.
        """
        r, y, u = check.real(r, "r"), check.real(y, "y"), check.real(u, "u")
        self._running.reset([r, y], [u])

    def manual(self, u: float | None = None) -> None:
        """Hold the output. The model follows it.

        Parameters
        ----------
        u : float, optional
            The output to hold, within the limits. The default is the last one.
        """
        self._running.manual([self.output if u is None else check.real(u, "u")])

    def auto(self) -> None:
        """Return to automatic control."""
        self._running.auto()

    def step(self, r: float, y: float) -> float:
        """Return the output for one sample. A value that is not finite raises, and changes nothing.

        Parameters
        ----------
        r, y : float
            The set point and the measurement.

        Returns
        -------
        float
            The output to hold until the next sample.
        """
        check_sample(r, y)
        return self._running.step((r, y))[0]

    def __repr__(self) -> str:
        return f"<DiscreteController: {self._name} {_timing_and_mode(self._running)}>"


def discrete_of(
    source: Any,
    sample_time: float,
    limits: Any = None,
    rate_limit: Any = None,
    anti_windup: str | None = "back-calculation",
) -> Any:
    """Return the running controller, as the simplest of the three classes that holds it.

    That is a `DiscretePID`, a `DiscreteController` for any other law that reads only r and y, and
    else a `DiscreteDiagram`.
    """
    options = sample_time, limits, rate_limit, anti_windup
    law = None if isinstance(source, PID) else law_of(loop_in(source))
    by_name = isinstance(limits, Mapping) or isinstance(rate_limit, Mapping)
    if isinstance(source, PID) or (law and plain_pid(law) and not by_name):
        return DiscretePID(law.controller if law else source, *options)
    if by_name or not reads_r_and_y(loop_in(source)):
        return DiscreteDiagram(source, *options)
    return DiscreteController(source, *options)
