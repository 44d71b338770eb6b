"""Ways to write a delay that python-control lacks: `delay`, `exp`, and MATLAB's `InputDelay=`."""

import sys
from typing import Any

import control as ct
import numpy as np

from .._support import Array, check
from ..systems import delay as exact_delay
from ..systems import exp as exact_exp
from ._adapter import has_delay
from ._delayed import as_delayed, names_of, pade_model

_KEYWORDS = ("inputdelay", "outputdelay", "iodelay")


def delay(tau: float, **names: Any) -> Any:
    """Return the pure delay exp(-tau s), as a transfer function.

    Parameters
    ----------
    tau : float
        The delay, zero or positive.
    **names
        name, inputs and outputs, as in python-control; and pade_order, the order of the
        approximant for functions that have no exact form, which is 5 by default.
    """
    found = exact_delay(tau, **names)
    return as_delayed(found) if has_delay(found) else pade_model(found)


def exp(x: Any, *args: Any, **kwargs: Any) -> Any:
    """Return the delay exp(-tau s), from a multiple of ``s = tf("s")``.

    Anything but a system goes to the `exp` of its own library, or else to NumPy's, so that a star
    import spoils no other exp.
    """
    if isinstance(x, ct.InputOutputSystem):
        found = exact_exp(x)
        return as_delayed(found) if has_delay(found) else pade_model(found)
    library = sys.modules.get(type(x).__module__.partition(".")[0])
    own = getattr(library, "exp", exp)
    return (np.exp if own in (exp, exact_exp) else own)(x, *args, **kwargs)


def split_delays(args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """Return the other arguments and keywords, and the delays by name.

    As in MATLAB, case is ignored.
    """
    delays = {name.lower(): item for name, item in kwargs.items() if name.lower() in _KEYWORDS}
    while len(args) > 2 and isinstance(args[-2], str) and args[-2].lower() in _KEYWORDS:
        delays[args[-2].lower()], args = args[-1], args[:-2]
    return args, {name: item for name, item in kwargs.items() if name.lower() not in delays}, delays


def _checked(delays: Any, name: str, shape: tuple[int, ...], dt: Any) -> Array:
    values = np.array([check.non_negative(each, name) for each in np.ravel(delays).tolist()])
    if values.size != 1 and np.squeeze(delays).shape != np.squeeze(np.empty(shape)).shape:
        count = " by ".join(map(str, shape))
        raise ValueError(f"{name} takes one delay or {count} of them, not {values.size}")
    if dt and (values % 1).any():
        raise ValueError(f"for a discrete system, {name} counts samples; give a whole number")
    return np.resize(values, shape)


def _element(amount: float, dt: Any) -> Any:
    return ct.tf(1, np.eye(1, int(amount) + 1)[0], dt) if dt else delay(amount)


def with_delays(system: Any, delays: dict[str, Any]) -> Any:
    """Return the system between its input and output delays, with the same form and names."""
    ours = sys.modules[__package__]
    model, (rows, columns), dt = pade_model(system), system.shape, system.dt
    at_inputs = _checked(delays.get("inputdelay", 0), "InputDelay", (columns,), dt)
    at_outputs = _checked(delays.get("outputdelay", 0), "OutputDelay", (rows,), dt)
    between = _checked(delays.get("iodelay", 0), "IODelay", (rows, columns), dt)
    if isinstance(model, ct.StateSpace):
        if between.any():
            raise ValueError("a state space takes InputDelay and OutputDelay, and no IODelay")

        def side_by_side(amounts: Array) -> Any:
            blocks = [ours.ss(_element(amount, dt)) for amount in amounts]
            return ours.append(*blocks)

        found = system * side_by_side(at_inputs) if at_inputs.any() else system
        found = side_by_side(at_outputs) * found if at_outputs.any() else found
    else:
        totals = between + at_inputs + at_outputs[:, None]
        grid = [
            [system[i, j] * _element(totals[i, j], dt) for j in range(columns)] for i in range(rows)
        ]
        found = grid[0][0] if system.issiso() else ours.combine_tf(grid)
    found.update_names(**names_of(model))
    return found
