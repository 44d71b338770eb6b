"""`export`: a design as the settings of a real controller, or as code."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._support import warn
from ..loops import PID
from ..sampled import ControllerLike, loop_in, reads_r_and_y
from ..tuning import basis_of
from ._as_code import code_of_diagram, code_of_one_loop
from ._result import Export
from ._settings import settings_for
from ._setup import Setup, Span, checked_limits
from ._subject import Subject, time_unit_of
from .targets import TARGETS, own_options, target_name

_NO_NOTCH = (
    "the target has no notch, so these are the slower gains that are recommended without one; c "
    "and python hold the design itself"
)


def export(
    design_or_pid: ControllerLike,
    target: str,
    sample_time: float | None = None,
    pv_span: Span | None = None,
    output_span: Span | None = None,
    time_unit: str | None = None,
    *,
    plant: Any = None,
    form: str | None = None,
    controller_time_unit: str | None = None,
    scaling: str | None = None,
    proportional: str | None = None,
    integral: str | None = None,
    limits: tuple[float | None, float | None] | Mapping[str, Any] | None = None,
    rate_limit: float | Mapping[str, float] | None = None,
    name: str | None = None,
) -> Export:
    """Return the settings that put a design in a real controller, and the margins of what runs.

    No span or unit is assumed. One `ValueError` asks for all that the target needs and was not
    given. Where the target cannot hold the design, the result says so. Nothing was tried on
    hardware.

    Parameters
    ----------
    design_or_pid : Design, Loop or PID
        Any structure but a plain PID can only go to "c" or "python". So can a design with several
        loops, and a diagram that names its `plant`, whose code is that of `Loop.discrete`.
    target : str
        "logix-pid-dependent", "logix-pid-independent", "logix-pide-dependent",
        "logix-pide-independent", "siemens-pid-compact", "arduino-pid", "simple-pid", "marlin",
        "klipper", "esphome", "wpilib", "ros-control-toolbox", "matlab-pid", "matlab-pidstd",
        "matlab-pid2" or "simulink-2dof-parallel"; "generic" for any other controller; or "c" or
        "python" for a file of code.
    sample_time : float
        How often the controller runs, in the model's time unit. A discrete block has its own.
    pv_span : (low, high), optional
        The ends of the controller's scale for the measurement, in the unit of the model's output.
    output_span : (low, high), optional
        The plant's input, in the model's units, at 0 and at 100 % of the controller's output. It
        is (0, 100) for a model in per cent, and (4, 20) for one in mA. It is not a clamp.
    time_unit : {"ms", "s", "min", "h"}, optional
        The model's. A design from a log that states its unit is in seconds, and needs none.
    plant : system, Fit or frequency response, optional
        The plant for the margins. The default is the design's; a bare PID has none.
    form : {"ideal", "series", "parallel"}, optional
        For "generic", as are the next four: the controller's equation.
    controller_time_unit : {"ms", "s", "min", "h"}, optional
        The unit in which the controller takes its times.
    scaling : {"percent", "engineering", "model"}, optional
        The gain is in % of output per % of PV span, in % of output per PV unit, or in the
        model's own units.
    proportional : {"gain", "band"}, optional
        How the ideal or series form takes its proportional action.
    integral : {"time", "repeats"}, optional
        Whether it takes the time per repeat, or the repeats per time.
    limits : (low, high) or mapping, optional
        Where the output is clamped, in the units of the model's input and within `output_span`,
        which is the default. They go into the target's clamp, or else into an instruction. For
        code they may be given by signal, as in `Loop.discrete`; the Python file's `step` then
        returns a dictionary, as it does for any diagram.
    rate_limit : float or mapping, optional
        For "c" and "python", as is the next: the output's largest change per time unit of the
        model.
    name : str, optional
        The controller's name in the code.

    Returns
    -------
    Export
        The settings or the code, with a `verdict` on what will then run.

    Warns
    -----
    UserWarning
        If the `verdict` is "unsafe", as when what will really run is unstable.

    See Also
    --------
    from_settings : The PID that a controller's settings make.
    assess : The findings on a controller, whatever runs it.

    Examples
    --------
    >>> pid, plant = cr.PID(2, ti=120, td=15, filter_time=1.5, c=0), cr.fopdt(1.5, 120, 30)
    >>> out = cr.export(pid, "logix-pid-dependent", 0.5, (0, 200), (0, 100), "s", plant=plant)
    >>> out.settings["KP"], out.settings["KI"], out.units["KI"]
    (4.0, 2.0, 'min per repeat')
    >>> out.controller
    PID(kc=2, ti=120, td=15, c=0)
    """
    target = target_name(target)
    options = own_options(
        target,
        form=form,
        controller_time_unit=controller_time_unit,
        scaling=scaling,
        proportional=proportional,
        integral=integral,
        rate_limit=rate_limit,
        name=name,
    )
    setup = Setup(target, sample_time, pv_span, output_span, time_unit, options)
    plain = basis_of(design_or_pid).without_notch if target in TARGETS else None
    design_or_pid = plain or design_or_pid
    by_name = isinstance(limits, Mapping) or isinstance(rate_limit, Mapping)
    is_pid = isinstance(design_or_pid, PID)
    if (
        target not in TARGETS
        and not is_pid
        and (by_name or not reads_r_and_y(loop_in(design_or_pid, "the design")))
    ):
        out = code_of_diagram(design_or_pid, setup, limits, plant)
    else:
        subject = Subject.of(design_or_pid, plant)
        setup.time_unit, setup.plant = time_unit_of(subject.log, time_unit), subject.plant
        setup.limits = checked_limits(limits, setup.output_span)
        if target in TARGETS:
            out = settings_for(subject, TARGETS[target], setup)
        else:
            out = code_of_one_loop(subject, setup)
    if plain:
        out = replace(out, differences=(_NO_NOTCH, *out.differences))
    if unsafe := [each for each in out.warnings if each.severity == "unsafe"]:
        warn(f"{out.target}: {unsafe[0]}", topic="unstable export")
    return out
