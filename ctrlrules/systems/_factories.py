"""Short ways to build a system: from coefficients, standard plants, elements or matrices."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, check, is_singular
from ._delay_matrix import DelayMatrix, as_matrix, of_grid, system_of
from ._operands import elements_of, network_of
from ._system import DelaySystem, Labels, SystemLike, Wiring, exact, named, shared_pade_order
from .network import _algebra as algebra
from .network._builder import Delayed, of_state_space
from .network._network import require_size
from .pade._find_pade import warn_of_pade
from .pade._pade import DEFAULT_ORDER
from .ratio._convert import from_coefficients
from .ratio._quasipolynomial import S
from .ratio._ratio import ONE, VARIABLE, Ratio

s = DelaySystem(VARIABLE)
s.__doc__ = "The Laplace variable, for writing a system as a formula: exp(-2 * s) / (5 * s + 1)."


def _dead_time(value: object) -> Ratio:
    return Ratio(1.0, check.non_negative(value, "the delay"))


def delay(
    tau: float,
    pade_order: int = DEFAULT_ORDER,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """The pure delay exp(-tau s).

    Parameters
    ----------
    tau : float
        The delay, zero or positive.
    pade_order : int
        The order of the approximant that python-control's functions see.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Returns
    -------
    DelaySystem
        The delay, to multiply other systems by.

    See Also
    --------
    exp : The same delay, written as a formula in s.
    tf : Build a transfer function from its coefficients.

    Examples
    --------
    >>> print(cr.delay(2) * ct.tf([1], [5, 1]))
    exp(-2 s) / (5 s + 1)
    """
    return named(DelaySystem(_dead_time(tau), pade_order), name, inputs, outputs)


def exp(exponent: SystemLike | ArrayLike) -> Any:
    """The delay exp(-tau s), from a multiple of `s`.

    Parameters
    ----------
    exponent : system
        A number times `ctrlrules.s` or ``control.tf("s")``. Numbers and arrays go to
        `numpy.exp`, so that ``from ctrlrules import *`` spoils no other exp.

    Returns
    -------
    DelaySystem or array
        The delay; for numbers, their exponentials.

    See Also
    --------
    delay : The pure delay.
    parse : Read a system from text.

    Examples
    --------
    >>> print(cr.exp(-2 * cr.s) / (5 * cr.s + 1))
    exp(-2 s) / (5 s + 1)
    """
    if not isinstance(exponent, ct.InputOutputSystem):
        return np.exp(exponent)
    ratio = exact(exponent, "the exponent").reduced()
    if ratio.is_zero:
        return DelaySystem(ONE)
    if ratio.num != {S: 1} or ratio.den or ratio.delay:
        raise ValueError("the exponent must be a number times s, as in exp(-3 * s)")
    return DelaySystem(Ratio(1.0, -ratio.gain))


def _is_nested(value: object) -> bool:
    rows = list | tuple | np.ndarray
    return isinstance(value, rows) and np.iterable(value) and isinstance(next(iter(value), 0), rows)


def _elements(num: Any, den: Any, delay: Any, pade_order: int) -> list[list[DelaySystem]]:
    def lengths(rows: Any) -> list[int | None]:
        return [len([*row]) if np.iterable(row) else None for row in rows]

    if not _is_nested(den):
        den = [[den] * len(row) for row in num]
    if not np.iterable(delay):
        delay = [[delay] * len(row) for row in num]
    if not lengths(num) == lengths(den) == lengths(delay):
        raise ValueError(
            "num, den and delay differ in shape; give each a row for each output, with an entry "
            "for each input"
        )
    return [
        [tf(*each, pade_order) for each in zip(*rows, strict=True)]
        for rows in zip(num, den, delay, strict=True)
    ]


def tf(
    num: ArrayLike,
    den: ArrayLike,
    delay: ArrayLike = 0.0,
    pade_order: int = DEFAULT_ORDER,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """The transfer function num(s)/den(s) * exp(-delay s).

    Parameters
    ----------
    num, den : array_like
        Coefficients, highest power first. For a `DelayMatrix`, ``num[i][j]`` and ``den[i][j]``
        are those from input j to output i; one `den` may serve for all.
    delay : float or list of lists
        The dead time, or that of each element. Note that the third argument of `control.tf` is a
        sample time.
    pade_order : int
        The order of the approximant that python-control's functions see.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Returns
    -------
    DelaySystem or DelayMatrix
        The system; a matrix if `num` is nested.

    See Also
    --------
    parse : Read a system from text.
    fopdt : First order plus dead time.
    matrix : Build a transfer matrix from its elements.

    Examples
    --------
    >>> print(cr.tf([2], [10, 1], delay=0.5))
    2 exp(-0.5 s) / (10 s + 1)
    """
    if _is_nested(num):
        elements = _elements(num, den, delay, pade_order)
        return matrix(elements, name=name, inputs=inputs, outputs=outputs)
    rational = from_coefficients(num, den)
    warn_of_pade(rational, "the transfer function", typed=True)
    return named(DelaySystem(rational * _dead_time(delay), pade_order), name, inputs, outputs)


def _plant(gain: float, delay: float, *denominators: list[float]) -> DelaySystem:
    plant = _dead_time(delay).scaled(check.real(gain, "gain"))
    for poly in denominators:
        plant = plant / Ratio.of_polynomial(poly)
    return DelaySystem(plant)


def fopdt(
    gain: float,
    tau: float,
    delay: float,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """First order plus dead time: gain * exp(-delay s) / (tau s + 1).

    Parameters
    ----------
    gain, tau, delay : float
        Static gain, lag and dead time. A negative lag is an unstable pole.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Returns
    -------
    DelaySystem
        The plant, with its exact delay.

    See Also
    --------
    sopdt : Second order plus dead time.
    ipdt : Integrator plus dead time.
    tf : Build a transfer function from its coefficients.

    Examples
    --------
    >>> print(cr.fopdt(2, 10, 3))
    2 exp(-3 s) / (10 s + 1)
    """
    return named(_plant(gain, delay, [1, check.real(tau, "tau")]), name, inputs, outputs)


def sopdt(
    gain: float,
    tau1: float,
    tau2: float,
    delay: float,
    damping: float = 1.0,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """Second order plus dead time: gain * exp(-delay s) / ((tau1 s + 1)(tau2 s + 1)).

    Parameters
    ----------
    gain, tau1, tau2, delay : float
        Static gain, the two lags and the dead time.
    damping : float
        A factor on the coefficient of s. With two equal lags it is the damping ratio.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Returns
    -------
    DelaySystem
        The plant, with its exact delay.

    See Also
    --------
    fopdt : First order plus dead time.
    ifopdt : Integrator, lag and dead time.
    tf : Build a transfer function from its coefficients.

    Examples
    --------
    >>> print(cr.sopdt(2, 10, 5, 1))
    2 exp(-s) / ((10 s + 1) (5 s + 1))
    """
    tau1, tau2 = check.real(tau1, "tau1"), check.real(tau2, "tau2")
    if check.real(damping, "damping") != 1:
        quadratic = [1, damping * (tau1 + tau2), tau1 * tau2]
        return named(_plant(gain, delay, quadratic), name, inputs, outputs)
    return named(_plant(gain, delay, [1, tau1], [1, tau2]), name, inputs, outputs)


def ipdt(
    gain: float,
    delay: float,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """Integrator plus dead time: gain * exp(-delay s) / s.

    Parameters
    ----------
    gain, delay : float
        The output's slope for a unit input, and the dead time.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Returns
    -------
    DelaySystem
        The plant, with its exact delay.

    See Also
    --------
    ifopdt : Integrator, lag and dead time.
    fopdt : First order plus dead time.
    tf : Build a transfer function from its coefficients.

    Examples
    --------
    >>> print(cr.ipdt(0.0506, 6))
    0.0506 exp(-6 s) / s
    """
    return named(_plant(gain, delay, [0, 1]), name, inputs, outputs)


def ifopdt(
    gain: float,
    tau: float,
    delay: float,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """Integrator, lag and dead time: gain * exp(-delay s) / (s (tau s + 1)).

    Parameters
    ----------
    gain, tau, delay : float
        The output's final slope for a unit input, the lag and the dead time.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Returns
    -------
    DelaySystem
        The plant, with its exact delay.

    See Also
    --------
    ipdt : Integrator plus dead time.
    sopdt : Second order plus dead time.
    tf : Build a transfer function from its coefficients.

    Examples
    --------
    >>> print(cr.ifopdt(1, 1, 3))
    exp(-3 s) / (s (s + 1))
    """
    return named(_plant(gain, delay, [0, 1], [1, check.real(tau, "tau")]), name, inputs, outputs)


def notch(
    frequency: float,
    damping_zero: float,
    damping_pole: float,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """The notch filter (s² + 2 damping_zero w s + w²) / (s² + 2 damping_pole w s + w²).

    Its gain is damping_zero / damping_pole at the frequency w, and 1 far from it.

    Parameters
    ----------
    frequency : float
        The centre w, in rad per time unit.
    damping_zero : float
        The damping ratio of the zeros, usually that of the resonance. With 0, nothing passes at w.
    damping_pole : float
        The damping ratio of the poles. A larger one makes the notch wider, and adds more phase
        lag below it. One under `damping_zero` makes a peak in place of a notch.
    name, inputs, outputs : str, optional
        The names of the system and of its signals, as in python-control.

    Returns
    -------
    DelaySystem
        The filter, to multiply a controller by.

    See Also
    --------
    tf : Build a transfer function from its coefficients.

    Examples
    --------
    >>> print(f"{abs(cr.notch(10, 0.05, 0.5)(10j)):.3f}")
    0.100
    """
    time = 1 / check.positive(frequency, "frequency")
    dampings = (
        check.non_negative(damping_zero, "damping_zero"),
        check.positive(damping_pole, "damping_pole"),
    )
    above, below = (Ratio.of_polynomial([1, 2 * each * time, time**2]) for each in dampings)
    return named(DelaySystem(above / below), name, inputs, outputs)


def _is_filled_list(value: object) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0


def matrix(
    elements: Any, *, name: str | None = None, inputs: Labels = None, outputs: Labels = None
) -> DelayMatrix:
    """A transfer matrix, with the exact delay of each element.

    Elements that have the same integrator or unstable pole share it, as far as one real process
    could: a tank that two valves fill has one level.

    Parameters
    ----------
    elements : list of lists
        ``elements[i][j]`` takes input j to output i. Each is a system or a number, or itself a
        matrix, as one block. A MIMO system of python-control may stand for the whole list.
    name, inputs, outputs : str or list of str, optional
        The names of the system and of its signals, as in python-control.

    Returns
    -------
    DelayMatrix
        The system, with an output for each row and an input for each column.

    See Also
    --------
    tf : Build a transfer function from its coefficients.
    ss : A state space with delayed inputs and outputs.

    Examples
    --------
    >>> print(cr.matrix([[cr.fopdt(2, 5, 1), 0.5]], inputs=["steam", "feed"], outputs="level"))
    steam to level: 2 exp(-s) / (5 s + 1)
    feed to level: 0.5
    """
    if isinstance(elements, ct.TransferFunction | ct.StateSpace):
        whole = as_matrix(elements)
        inputs, outputs = inputs or whole.input_labels, outputs or whole.output_labels
        return named(+whole, name, inputs, outputs)
    rows = elements.tolist() if isinstance(elements, np.ndarray) else elements
    if not (_is_filled_list(rows) and all(map(_is_filled_list, rows))):
        raise TypeError(
            "matrix takes a list with a row for each output, as in [[g11, g12], [g21, g22]]"
        )
    entries = [each for row in rows for each in row]
    plain = [each for each in entries if type(each) is DelaySystem]
    require_size(sum(exact(each).has_delay for each in plain), 0)
    grids = [
        [elements_of(each, f"the element [{i}][{j}]") for j, each in enumerate(row)]
        for i, row in enumerate(rows)
    ]
    if all(grid is not None and len(grid) == len(grid[0]) == 1 for row in grids for grid in row):
        if len({len(row) for row in rows}) > 1:
            raise ValueError(
                f"the rows have {', '.join(str(len(row)) for row in rows)} elements; give each "
                "row one for each input, with 0 where an input has no effect"
            )
        found = of_grid([[grid[0][0] for grid in row if grid] for row in grids])
    else:
        network = algebra.blocks([[network_of(each) for each in row] for row in rows])
        found = system_of(network, shared_pade_order(*entries))
    return named(found, name, inputs, outputs)


def _shaped(value: ArrayLike, name: str, rows: int | None, columns: int | None) -> Array:
    """Return a checked matrix of the given shape.

    A flat list is read as the row or the column that fits, and 0 as a matrix of zeros.
    """
    found = check.matrix(value, name)
    if rows and columns and found.size == 1 and not found.any():
        return np.zeros((rows, columns))
    if np.ndim(value) == 1 and found.size == rows and columns in (None, 1):
        found = found.T
    if found.shape != (rows or found.shape[0], columns or found.shape[1]):
        wanted = " and ".join(
            f"{count} {kind}" for count, kind in ((rows, "row(s)"), (columns, "column(s)")) if count
        )
        raise ValueError(f"{name} must have {wanted} to suit the rest, but is {found.shape}")
    return found


def _square(value: ArrayLike, name: str) -> Array:
    found = check.matrix(value, name)
    if found.shape[0] != found.shape[1]:
        raise ValueError(f"{name} must be square, but is {found.shape}")
    return found


def _delays(value: ArrayLike, name: str, count: int, of_what: str) -> Array:
    found = check.vector(value, name)
    if found.size not in (1, count):
        raise ValueError(
            f"{name} has {found.size} values; give one, or one for each of {count} {of_what}"
        )
    check.non_negative(found.min(), name)
    return np.broadcast_to(found, count)


def ss(
    A: Any,
    B: ArrayLike | None = None,
    C: ArrayLike | None = None,
    D: ArrayLike = 0,
    input_delay: ArrayLike = 0,
    output_delay: ArrayLike = 0,
    *,
    pade_order: int = DEFAULT_ORDER,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelayMatrix:
    """The state space x' = A x + B u, y = C x + D u, with its inputs and outputs delayed.

    Parameters
    ----------
    A, B, C, D : array_like
        D may be 0. The others may be empty, for a gain with delays. A `StateSpace` of
        python-control may stand for all four.
    input_delay, output_delay : float or list of float
        One delay, or one for each channel. Note that the fifth argument of `control.ss` is a
        sample time.
    pade_order : int
        The order of the approximants that python-control's functions see.
    name, inputs, outputs : str or list of str, optional
        The names of the system and of its signals, as in python-control.

    Returns
    -------
    DelayMatrix
        The system, which keeps its states. With one input and one output, it is a `DelaySystem`
        too.

    See Also
    --------
    delay_ss : A state space with delayed states.
    matrix : Build a transfer matrix from its elements.
    initial_response : The motion from an initial state or a history.

    Examples
    --------
    >>> print(cr.ss([[-1]], [[2]], [[1]], 0, input_delay=0.5))
    2 exp(-0.5 s) / (s + 1)
    """
    if type(A) is ct.StateSpace and B is None and C is None:
        network_of(A)  # it refuses a discrete one, and warns of a Padé model
        inputs, outputs = inputs or A.input_labels, outputs or A.output_labels
        A, B, C, D = ct.ssdata(A)
    if B is None or C is None:
        raise TypeError(
            "ss takes the matrices A, B, C and D, or a plain StateSpace; to delay any other "
            "system, multiply it by ctrlrules.delay"
        )
    if all(check.matrix(m, label, True).size == 0 for m, label in ((A, "A"), (B, "B"), (C, "C"))):
        d = check.matrix(D, "D")
        a, b, c = np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0))
    else:
        a = _square(A, "A")
        b, c = _shaped(B, "B", len(a), None), _shaped(C, "C", None, len(a))
        d = _shaped(D, "D", len(c), b.shape[1])
    network = of_state_space(
        *([(0.0, a)], [(0.0, b)], [(0.0, c)], [(0.0, d)]),
        input_delay=_delays(input_delay, "input_delay", b.shape[1], "inputs"),
        output_delay=_delays(output_delay, "output_delay", len(c), "outputs"),
    )
    return named(system_of(network, pade_order), name, inputs, outputs)


def _one_for_each(value: Any, name: str, delays: list[float], order: int | None) -> Delayed:
    """Return a checked square matrix for each delay. Those that share a delay are added."""
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != len(delays):
        raise ValueError(
            f"{name} must be a list of {len(delays)} matrices, one for each of the delays; "
            "list the delay 0 too, as in delays=[0, 0.2]"
        )
    order = order or max(len(_square(each, f"{name}[{k}]")) for k, each in enumerate(value))
    found: dict[float, Array] = {0.0: np.zeros((order, order))}
    for k, (delay, each) in enumerate(zip(delays, value, strict=True)):
        found[delay] = found.get(delay, 0) + _shaped(each, f"{name}[{k}]", order, order)
    return list(found.items())


def _plain_or_delayed(
    value: Any, name: str, delays: list[float], rows: int | None, columns: int | None
) -> Delayed:
    try:
        is_list = np.ndim(value) == 3
    except ValueError:  # NumPy refuses matrices of different shapes, such as a 0 among them
        is_list = True
    if not is_list:
        return [(0.0, _shaped(value, name, rows, columns))]
    if len(value) != len(delays):
        raise ValueError(f"{name} must be one matrix, or one for each of the {len(delays)} delays")
    rows, columns = _shaped(max(value, key=np.size), name, rows, columns).shape
    return [(tau, _shaped(m, name, rows, columns)) for tau, m in zip(delays, value, strict=True)]


def delay_ss(
    A: Sequence[ArrayLike],
    delays: ArrayLike,
    B: ArrayLike | None = None,
    C: ArrayLike | None = None,
    D: ArrayLike | None = None,
    E: Sequence[ArrayLike] | None = None,
    *,
    pade_order: int = DEFAULT_ORDER,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelayMatrix:
    """A state space with delayed states, retarded or neutral.

    ::

        x'(t) = Σ A[k] x(t - delays[k]) + Σ E[k] x'(t - delays[k]) + B u(t),   y = C x + D u

    Parameters
    ----------
    A : list of matrices
        One for each delay.
    delays : list of float
        Usually the first is 0.
    B, C, D : array_like, optional
        A matrix, or one for each delay, as for A. By default there is one input that has no
        effect, and the outputs are the states.
    E : list of matrices, optional
        One for each delay. They make the system neutral.
    pade_order : int
        The order of the approximants that python-control's functions see.
    name, inputs, outputs : str or list of str, optional
        The names of the system and of its signals, as in python-control.

    Returns
    -------
    DelayMatrix
        The system, which keeps its states.

    See Also
    --------
    ss : A state space with delayed inputs and outputs.
    stable_delays : The ranges of delay in which a system is stable.
    initial_response : The motion from an initial state or a history.

    Examples
    --------
    >>> sys = cr.delay_ss([[[0]], [[-1]]], [0, 1])  # x'(t) = -x(t - 1)
    >>> print(np.round(cr.poles(sys, 1), 6))
    [-0.318132+1.337236j]
    """
    times = [check.non_negative(each, "each delay") for each in check.vector(delays, "delays")]
    a = _one_for_each(A, "A", times, None)
    order = len(a[0][1])
    b = _plain_or_delayed(np.zeros((order, 1)) if B is None else B, "B", times, order, None)
    c = _plain_or_delayed(np.eye(order) if C is None else C, "C", times, None, order)
    d = _plain_or_delayed(0 if D is None else D, "D", times, len(c[0][1]), b[0][1].shape[1])
    e: Delayed = []
    if E is not None:
        (_, undelayed), *e = _one_for_each(E, "E", times, order)
        mass = np.eye(order) - undelayed
        if is_singular(mass, np.eye(order) + np.abs(undelayed)):
            raise ValueError(
                "E for the delay 0 leaves x'(t) undetermined, since I - E is singular; it stands "
                "on the right-hand side, so it is usually zero"
            )
        a, b, e = ([(tau, np.linalg.solve(mass, m)) for tau, m in each] for each in (a, b, e))
    found = system_of(of_state_space(a, b, c, d, e), pade_order, None, Wiring("delay equation"))
    return named(found, name, inputs, outputs)
