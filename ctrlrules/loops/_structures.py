"""The named control structures, each a wiring of `interconnect`.

All have the inputs r (set point), d (load, added at the plant input) and n (noise, added to the
measurement), and the outputs y, u and e = r - y. The measured error is e - n.
"""

import numbers
from collections.abc import Sequence

from .._support import check
from ..systems import (
    ONE,
    DelayMatrix,
    DelaySystem,
    Ratio,
    SystemLike,
    as_matrix,
    as_system,
    elements_of,
    exact,
    matrix,
)
from ._interconnect import interconnect
from ._laws import Feedback, InternalModel, Law, Observer, Predictor
from ._loop import Loop
from ._pid import PID, adjusted, set_point_correction
from ._wires import Wire, shape_of


def loop_around(plant: SystemLike, law: Law) -> Loop:
    """Close the controller of a named structure around a plant."""
    process = as_system(plant, "the plant")
    structure, controller = _wiring(law)
    blocks: dict[str, list[Wire]] = {
        "plant_input": [(1, "u + d")],
        "y": [(process, "plant_input")],
        "e": [(1, "r - y")],
        **controller,
    }
    outputs = ("y", "u", "e", "d_hat") if isinstance(law, Observer) else ("y", "u", "e")
    loop = interconnect(blocks, ("r", "d", "n"), outputs, "plant_input")
    loop._structure, loop._plant, loop._law = structure, process, law
    loop._plant_outputs = ("y",)
    return loop


def _wiring(law: Law) -> tuple[str, dict[str, list[Wire]]]:
    """The name of the structure's drawing, and the blocks that make u."""
    if isinstance(law, Observer):
        return "dob", {
            "u_pd": _acting_on(law.controller, "e - n"),
            "y_model": [(law.model, "u_pd")],
            "d_hat": [(law.gain, "y + n - y_model")],
            "u": [(1, "u_pd - d_hat")],
        }
    if isinstance(law, Predictor):
        model = exact(law.model)
        dead_time = Ratio(1.0, model.delay)
        # One block, so that an integrator in the model cancels, as it does in a real predictor.
        correction = ((ONE - law.filter * dead_time) * (model / dead_time)).reduced()
        return "smith", {
            "prediction": [(DelaySystem(law.filter), "y + n"), (DelaySystem(correction), "u")],
            "u": _acting_on(law.controller, "r - prediction"),
        }
    if isinstance(law, InternalModel):
        if exact(law.model).integrators:  # the model's integrator must not be a state of its own
            return "imc", {"u": [(feedback_equivalent(law), "e - n")]}
        return "imc", {
            "y_model": [(law.model, "u")],
            "u": [(DelaySystem(law.q), "e - n + y_model")],
        }
    pid, wires = law.controller, _acting_on(law.controller, "e - n")
    if law.compensator is not None:
        wires = [(law.compensator * system, signal) for system, signal in wires]
    weights = (pid.b, pid.c) if isinstance(pid, PID) else (1, 1)
    return "pid" if weights == (1, 1) else "ipd" if weights == (0, 0) else "weighted", {"u": wires}


def feedback_equivalent(law: InternalModel) -> DelaySystem:
    """q/(1 - q model): the ordinary controller that acts as the IMC structure does."""
    return DelaySystem((law.q / (ONE - law.complementary)).reduced())


def _controller(pid: SystemLike) -> DelaySystem:
    return pid if isinstance(pid, PID) else as_system(pid, "the controller")


def _feedforward(pid: SystemLike) -> DelaySystem | None:
    """What the set-point weights b and c add, if this is a PID that has any."""
    if isinstance(pid, PID) and (pid.b, pid.c) != (1, 1):
        return DelaySystem(set_point_correction(pid))
    return None


def _acting_on(pid: SystemLike, error: str, set_point: str = "r") -> list[Wire]:
    """The controller's blocks. Its one integrator acts on the error; b and c are feedforward."""
    wires: list[Wire] = [(as_system(pid, "the controller"), error)]
    if (feedforward := _feedforward(pid)) is not None:
        wires.append((feedforward, set_point))
    return wires


def _weights_of_matrix(controller: SystemLike, set_points: list[str]) -> list[Wire]:
    """The feedforward of those elements that are PIDs with set-point weights."""
    rows = elements_of(controller) if isinstance(controller, DelayMatrix) else None
    grid = [[_feedforward(each) or 0 for each in row] for row in rows or ()]
    return [(matrix(grid), set_points)] if any(map(any, grid)) else []


def _several_loops(plant: SystemLike, pid: SystemLike | Sequence[SystemLike]) -> Loop:
    process = matrix(plant) if isinstance(plant, list) else as_matrix(plant, "the plant")
    listed = list(pid) if isinstance(pid, list | tuple) else None
    if listed is not None and all(isinstance(row, list | tuple) for row in listed):
        pid, listed = matrix(listed), None
    if listed is None and shape_of(pid) == (1, 1):
        listed = [pid] * process.noutputs
    shape = shape_of(pid) if listed is None else (len(listed),) * 2
    if shape != process.shape[::-1]:
        raise ValueError(
            f"the plant has {process.noutputs} output(s) and {process.ninputs} input(s), but the "
            f"controller reads {shape[1]} and makes {shape[0]}; give one controller for each loop "
            "of a square plant, or a matrix with a row for each input of the plant"
        )

    def numbered(text: str, count: int) -> list[str]:
        return [text.replace("#", str(index + 1)) for index in range(count)]

    def names(letters: str) -> list[str]:
        widths = {letter: process.ninputs if letter in "ud" else shape[1] for letter in letters}
        return [name for letter in letters for name in numbered(f"{letter}#", widths[letter])]

    blocks: dict[tuple[str, ...], list[Wire]] = {
        tuple(numbered("plant_input#", shape[0])): [(1, numbered("u# + d#", shape[0]))],
        tuple(names("y")): [(process, numbered("plant_input#", shape[0]))],
        tuple(names("e")): [(1, numbered("r# - y#", shape[1]))],
    }
    errors = numbered("e# - n#", shape[1])
    if listed is None:
        blocks[tuple(names("u"))] = [(pid, errors), *_weights_of_matrix(pid, names("r"))]
    for each, u, error, r in zip(listed or (), names("u"), errors, names("r"), strict=False):
        blocks[u,] = _acting_on(each, error, r)
    loop = interconnect(blocks, names("rdn"), names("yue"), "u")
    loop._plant_outputs = tuple(names("y"))
    return loop


def pid_loop(plant: SystemLike, pid: SystemLike | Sequence[SystemLike]) -> Loop:
    """The ordinary feedback loop, with inputs r, d, n and outputs y, u, e.

    For a matrix they are numbered: r1, r2, d1, d2 and so on.

    Parameters
    ----------
    plant : system
        The process.
    pid : PID or system, or a list of them
        The controller. A `PID` keeps its set-point weights; any other system acts on the error.
        For a matrix, one for each loop, which pairs output i with input i; or a matrix. A product,
        such as a decoupler times a matrix of PIDs, is no `PID` and has no weights.

    Examples
    --------
    >>> cr.pid_loop(cr.fopdt(1, 1, 0.3), cr.PID(1.5, ti=1))
    <Loop: r, d, n -> y, u, e>
    """
    if any(isinstance(each, list | tuple) or shape_of(each) != (1, 1) for each in (plant, pid)):
        return _several_loops(plant, pid)
    return loop_around(plant, Feedback(_controller(pid)))


def ipd_loop(plant: SystemLike, pid: PID) -> Loop:
    """The I-PD loop: only the integral term sees the set point (b = c = 0).

    Parameters
    ----------
    plant : system
        The process.
    pid : PID
        The gains, with integral action. Its own weights b and c are not used.

    Examples
    --------
    >>> loop = cr.ipd_loop(cr.ipdt(1, 1), cr.PID(0.5, ti=5))
    >>> print(loop["y", "r"])
    0.1 exp(-s) / (s^2 + (0.5 s + 0.1) exp(-s))
    """
    if not isinstance(pid, PID):
        raise TypeError(f"ipd_loop needs a ctrlrules.PID, not {type(pid).__name__}")
    if pid.ki == 0:
        raise ValueError(
            "an I-PD controller without integral action never sees the set point; give a finite ti"
        )
    return pid_loop(plant, adjusted(pid, b=0, c=0))


def dob_loop(
    plant: SystemLike,
    pid: SystemLike,
    model: SystemLike | None = None,
    observer_gain: SystemLike | None = None,
) -> Loop:
    """Kadam's disturbance observer: u = u_pd - d_hat, with d_hat = gain (y - model u_pd).

    The estimate `d_hat` is an output. It reaches a constant load only if the plant integrates.

    Parameters
    ----------
    plant : system
        The process.
    pid : PID or system
        The controller that makes u_pd, usually a PD.
    model : system, optional
        The observer's model. The default is the plant.
    observer_gain : float, optional
        The default is ``pid.kc``.

    Examples
    --------
    >>> loop = cr.dob_loop(cr.ipdt(0.0506, 6), cr.PID(1.5321, td=1.0343))
    >>> print(f"{cr.step_info(loop['d_hat', 'd']).final:.3f} {cr.margins(loop).ms:.3f}")
    1.000 2.179
    """
    if observer_gain is None:
        if not isinstance(pid, PID):
            as_system(plant, "the plant")  # a matrix has a better reason
            raise TypeError("the controller is not a PID, so it has no kc; give observer_gain")
        observer_gain = pid.kc
    model = as_system(plant if model is None else model, "the model")
    gain = as_system(observer_gain, "observer_gain")
    return loop_around(plant, Observer(_controller(pid), model, gain))


def smith_loop(
    plant: SystemLike,
    pid: SystemLike,
    model: SystemLike | None = None,
    filter: SystemLike | None = None,
) -> Loop:
    """The Smith predictor: the controller sees F y + (model without its delay - F model) u.

    An unstable model leaves its pole in the predictor, and the loop is internally unstable.
    An integrating model gives a stable loop in which a constant load leaves an offset, unless
    the filter removes it.

    Parameters
    ----------
    plant : system
        The process.
    pid : PID or system
        The controller, tuned for the model without its dead time.
    model : system, optional
        The predictor's model. The default is the plant.
    filter : system or float, optional
        F, on the prediction error, with a static gain of 1 (Normey-Rico and Camacho). A number
        is the time constant of a first-order filter.

    Examples
    --------
    >>> loop = cr.smith_loop(cr.fopdt(1, 1, 5), cr.PID(2, ti=1))
    >>> print(f"{cr.step_info(loop['y', 'r']).settling_time:.3f}")
    6.956
    """
    delayed = as_system(plant if model is None else model, "the model")
    exact(delayed).require_causal()
    if isinstance(filter, numbers.Number):
        smoothing = ONE / Ratio.of_polynomial([1, check.non_negative(filter, "filter")])
    else:
        smoothing = ONE if filter is None else exact(filter, "the filter")
    if abs(smoothing.static_gain() - 1) > 1e-9:
        raise ValueError(
            f"the filter's static gain is {smoothing.static_gain():g}, which would leave an "
            "offset; scale it to 1"
        )
    return loop_around(plant, Predictor(_controller(pid), delayed, smoothing))
