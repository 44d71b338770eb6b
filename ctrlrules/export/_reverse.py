"""`from_settings`: the PID that the settings now in a controller make."""

from collections.abc import Mapping
from typing import Any

from .._support import advice, message_of, warn
from ..loops import PID
from ._running import Running
from ._setup import Setup, Span, sign_of_action
from ._target import Given
from .targets import TARGETS, own_options, target_name


def read_settings(
    target: str,
    settings: Mapping[str, Any] | str,
    sample_time: float | None = None,
    pv_span: Span | None = None,
    output_span: Span | None = None,
    time_unit: str | None = None,
    action: str | None = None,
    **options: object,
) -> Running:
    """Return `from_settings`, with the sample time and difference formulas that margins need."""
    target = target_name(target)
    if target not in TARGETS:
        raise ValueError(
            f"{target} is generated code, which has no settings to read; use its design"
        )
    setup = Setup(target, sample_time, pv_span, output_span, time_unit)
    setup.sign = None if action is None else sign_of_action(action)
    setup.options = own_options(target, **options)
    if isinstance(settings, str) and (key := TARGETS[target].text_setting):
        settings = {key: settings}
    given, unknown = Given(settings, setup), ""
    try:
        with setup.asking():
            running = TARGETS[target].read(given, setup)
            unknown = given.unknown()
    except ValueError as error:
        if not unknown:
            raise
        both = advice("{unknown}. And {needs}", unknown=unknown, needs=message_of(error))
        raise ValueError(both) from None
    if unknown:
        raise ValueError(unknown)
    if not (running.pid.kp or running.pid.ki or running.pid.kd):
        raise ValueError("these settings make every gain zero, so they control nothing")
    return running


def from_settings(
    target: str,
    settings: Mapping[str, Any] | str,
    sample_time: float | None = None,
    pv_span: Span | None = None,
    output_span: Span | None = None,
    time_unit: str | None = None,
    *,
    action: str | None = None,
    form: str | None = None,
    controller_time_unit: str | None = None,
    scaling: str | None = None,
    proportional: str | None = None,
    integral: str | None = None,
) -> PID:
    """Return the PID, in the model's units, that a controller's settings make. It undoes `export`.

    Nothing that changes the PID is guessed. One `ValueError` asks for all that is missing.

    Parameters
    ----------
    target : str
        As in `export`, but not "c" or "python".
    settings : mapping or str
        With the names that `export` gives. Those that do not change the PID may be left out.
        For "marlin", it may be the line "M301 P22.2 I1.08 D114", or the bed's M304, as M503
        prints them.
    sample_time : float, optional
        In the model's time unit. The derivative's filter depends on it in "marlin", "klipper" and
        "esphome".
    pv_span, output_span, time_unit : optional
        As in `export`. For "arduino-pid", `output_span` is the plant's input at the two ends of
        SetOutputLimits, even where those are a clamp.
    action : {"heating", "cooling"}, optional
        Whether more output raises or lowers the measurement. It is needed where no setting shows
        it: "esphome", "wpilib" and "ros-control-toolbox". Elsewhere it must agree with them.
    form, controller_time_unit, scaling : str, optional
        For "generic", as in `export`.
    proportional, integral : str, optional
        For "generic". They may be left out, since the names in `settings` show them.

    Returns
    -------
    PID
        The controller that runs, in the model's units and with the sign that the model needs.

    Warns
    -----
    UserWarning
        If the settings leave it in doubt which PID runs.

    See Also
    --------
    export : The settings for a given design.

    Examples
    --------
    >>> now = {"KP": 4, "KI": 2, "KD": 0, "CA": 1, "MINS": 0, "MAXS": 200}
    >>> cr.from_settings("logix-pid-dependent", now, output_span=(0, 100), time_unit="s")
    PID(kc=-2, ti=120)
    """
    options: dict[str, Any] = {
        "form": form,
        "controller_time_unit": controller_time_unit,
        "scaling": scaling,
        "proportional": proportional,
        "integral": integral,
    }
    stated = sample_time, pv_span, output_span, time_unit, action
    running = read_settings(target, settings, *stated, **options)
    if running.is_in_doubt:
        warn("; ".join(running.remarks))
    return running.pid
