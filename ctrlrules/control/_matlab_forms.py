"""The functions of `control.matlab` whose arguments or results differ from python-control's."""

import functools
from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from control import matlab

from . import _time
from ._adapter import Function
from ._forced import forced_response
from ._frequency import nyquist_response
from ._plots import bode_plot, nyquist_plot
from ._response import LazyStates
from ._roots import root_locus_plot


def _transient(response: Function) -> Function:
    def function(
        sys: Any, T: Any = None, input: Any = 0, output: Any = None, return_x: bool = False
    ) -> tuple[Any, ...]:
        found = response(sys, T, input=input, output=output, transpose=True)
        return (found[1], found[0], found[2]) if return_x else (found[1], found[0])

    return function


def _initial(
    sys: Any,
    T: Any = None,
    X0: Any = 0.0,
    input: Any = None,
    output: Any = None,
    return_x: bool = False,
) -> tuple[Any, ...]:
    found = _time.initial_response(sys, T, X0, output, transpose=True)
    return (found[1], found[0], found[2]) if return_x else (found[1], found[0])


def _lsim(sys: Any, U: Any = 0.0, T: Any = None, X0: Any = 0.0) -> tuple[Any, ...]:
    """It always returns the states, which few scripts read."""
    found = forced_response(sys, T, U, X0, transpose=True)
    return found[1], found[0], LazyStates(lambda: np.asarray(found[2]))


def _stepinfo(
    sysdata: Any,
    T: Any = None,
    yfinal: Any = None,
    SettlingTimeThreshold: float = 0.02,
    RiseTimeLimits: Sequence[float] = (0.1, 0.9),
) -> Any:
    return _time.step_info(sysdata, T, None, yfinal, None, SettlingTimeThreshold, RiseTimeLimits)


def _systems_and_omega(args: tuple[Any, ...]) -> tuple[list[Any], Any, list[str]]:
    """From sys1, 'style1', sys2, 'style2', ..., omega; and the styles."""
    systems = [each for each in args if isinstance(each, ct.LTI)]
    rest = [each for each in args if not isinstance(each, ct.LTI | str)]
    if len(rest) > 1:
        raise ValueError("only one argument may give the frequencies")
    return systems, rest[0] if rest else None, [each for each in args if isinstance(each, str)]


def _bode(*args: Any, plot: bool = True, **keywords: Any) -> Any:
    if isinstance(args[0], list | tuple):
        return bode_plot(*args, plot=plot, **keywords)
    systems, omega, styles = _systems_and_omega(args)
    return bode_plot(systems, omega, *styles[:1], plot=plot, **keywords)


def _nyquist(*args: Any, plot: bool = True, **keywords: Any) -> Any:
    if isinstance(args[0], list | tuple):
        return nyquist_plot(*args, **keywords)
    systems, omega, _ = _systems_and_omega(args)
    found = nyquist_response(systems, omega, keywords.pop("omega_limits", None))
    if plot:
        ct.nyquist_plot(found, **keywords)
    return found[0].response.real, found[0].response.imag, found[0].contour.imag


EXACT: dict[Function, Function] = {
    matlab.step: _transient(_time.step_response),
    matlab.impulse: _transient(_time.impulse_response),
    matlab.initial: _initial,
    matlab.connect: matlab.connect,
    matlab.lsim: _lsim,
    matlab.stepinfo: _stepinfo,
    matlab.bode: _bode,
    matlab.nyquist: _nyquist,
    matlab.dcgain: matlab.dcgain,
    matlab.pzmap: matlab.pzmap,
    matlab.rlocus: functools.partial(root_locus_plot, plot=True),
}
