"""Frequency responses and their figures: python-control's frequencies, with exact values."""

import itertools
import math
from typing import Any

import control as ct
import numpy as np

from .._support import Array, warn
from ..analysis import LogResponse, encirclements, margins_for_figure, why_not_stable
from ..systems import DelaySystem, exact, feedback, network_of
from ._adapter import as_list, on_pade_models, pop_keywords, shaped_like, with_signature_of
from ._delayed import Delayed, NotExactError, channels_of, pade_model, values_of
from ._margins import margin
from ._operands import only_channel

# A default range ends a little past the highest corner, or earlier where the gain has fallen to a
# share of its peak or of 1: that for a Bode figure, and that for a Nyquist curve.
_PAST, _BODE_SHARE, _NYQUIST_SHARE = 3.0, 0.3, 0.05
# But the delay's lag there, in radians, is always between these.
_LEAST_LAG, _MOST_LAG = 10.0, 300.0
# The delay turns a default curve by no more than this between two points.
_BODE_STEP, _NYQUIST_STEP = 0.5, 0.1
_LEAST_SPAN = 100.0  # of a default range, as a ratio
_MOST_POINTS = 2_000_000
# python-control unwraps the phase from samples, which fails at steps of π. This leaves a reserve.
_LARGEST_STEP = 2.0
_GRID = ("omega_limits", "omega_num")
_CONTOUR = (
    *("warn_encirclements", "warn_nyquist", "encirclement_threshold"),
    *("indent_radius", "indent_direction", "indent_points"),
)


def phase_delay(sys: Delayed) -> float:
    """Return the most by which delays turn the phase, for each unit of frequency."""
    if (channels := channels_of(sys)) is None:
        network = network_of(sys).trimmed()
        first = network.dead_times[np.isfinite(network.dead_times)].max(initial=0)
        return float(first + network.longest_delay)
    ratios = [exact(channel) for channel in itertools.chain(*channels)]
    return max(r.longest_delay + (abs(r.delay) if r.has_inner_delay else 0) for r in ratios)


def _highest_frequency(sys: Delayed, omega: Array, share: float) -> float:
    """Return the frequency at which a default range ends.

    The approximant's poles would put that many turns further.
    """
    if not (delay := phase_delay(sys)):
        return math.inf
    corner = math.inf
    if channels := channels_of(sys):
        ratios = [exact(channel).reduced() for channel in itertools.chain(*channels)]
        corner = max((LogResponse(r).corners()[1] for r in ratios if not r.is_zero), default=0)
    sizes = np.abs(sys.horner(1j * omega)).max(axis=(0, 1))
    fallen = omega[sizes >= share * min(sizes.max(), 1)].max(initial=0)
    crossover = omega[(sizes >= 1) & (sizes[-1] < 1)].max(initial=0)
    highest = _PAST * max(min(corner, fallen), crossover)
    return float(np.clip(highest, _LEAST_LAG / delay, _MOST_LAG / delay))


def refined_grid(points: Array, delay: float, step: float) -> Array:
    """Return the points of the s-plane, with more where the delay turns by over `step`.

    Only the imaginary axis is refined.
    """
    on_axis = (points.real[:-1] == 0) & (points.real[1:] == 0)
    pieces = np.where(on_axis, np.ceil(np.abs(np.diff(points)) * delay / step), 1).clip(1)
    if pieces.sum() > _MOST_POINTS:
        raise NotExactError("the delay turns the phase too often to follow; end the range lower")
    places = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(places[-1] + 1), places, points)


def _default_omega(theirs: Array, sys: Delayed, count: int | None) -> Array:
    highest = min(theirs[-1], _highest_frequency(sys, theirs, _BODE_SHARE))
    omega = np.geomspace(min(theirs[0], highest / _LEAST_SPAN), highest, theirs.size)
    return omega if count else refined_grid(1j * omega, phase_delay(sys), _BODE_STEP).imag


@np.errstate(over="ignore", invalid="ignore")  # in the Padé models, whose values are not used
@with_signature_of(ct.frequency_response)
def frequency_response(sysdata: Any, omega: Any, omega_limits: Any, **rest: Any) -> Any:
    systems = as_list(sysdata)
    found = on_pade_models(ct.frequency_response, systems, omega, omega_limits, **rest)
    for index, sys in enumerate(systems):
        if isinstance(sys, Delayed):
            grid = found[index].omega
            if omega is None and omega_limits is None:
                grid = _default_omega(grid, sys, rest["omega_num"])
            found[index] = sys.frequency_response(grid, rest["squeeze"])
    return shaped_like(sysdata, found)


def singular_values_response(sysdata: Any, *grid: Any, **keywords: Any) -> Any:
    systems = as_list(sysdata)
    responses = zip(systems, frequency_response(systems, *grid, **keywords), strict=True)
    found = [ct.singular_values_response(sys, response.omega) for sys, response in responses]
    return shaped_like(sysdata, ct.FrequencyResponseList(found))


@with_signature_of(ct.gangof4_response)
def gangof4_response(P: Any, C: Any, **frequencies: Any) -> ct.FrequencyResponseData:
    plant, controller = only_channel(P), only_channel(C)
    grid = frequency_response([P, C, P * C], **frequencies)[-1].omega
    response = on_pade_models(ct.gangof4_response, P, C, grid)
    channels = [
        [feedback(plant * controller), feedback(plant, controller)],
        [feedback(controller, plant), feedback(1, plant * controller)],
    ]
    response.frdata[...] = values_of(channels, 1j * grid)
    return response


def _encirclements(sys: Delayed, direction: str, warns: bool) -> float:
    """Return the clockwise encirclements of -1, from the roots and not from the samples."""
    loop_gain = DelaySystem(exact(only_channel(sys)).reduced())
    count = encirclements(exact(loop_gain))
    if direction == "left":
        count -= int((pade_model(sys).poles().real == 0).sum())
    if warns and math.isinf(count):
        warn(f"the curve encircles -1 without end: {why_not_stable(feedback(loop_gain))}")
    return int(count) if math.isfinite(count) else count


@np.errstate(over="ignore", invalid="ignore")
def nyquist_response(
    sysdata: Any,
    omega: Any = None,
    omega_limits: Any = None,
    omega_num: int | None = None,
    return_contour: bool = False,
    warn_encirclements: bool = True,
    warn_nyquist: bool = True,
    **indentation: Any,
) -> Any:
    systems, grid = as_list(sysdata), (omega, omega_limits, omega_num, return_contour)
    found = on_pade_models(ct.nyquist_response, systems, *grid, False, warn_nyquist, **indentation)
    direction = indentation.get("indent_direction", ct.config.defaults["nyquist.indent_direction"])
    for sys, response in zip(systems, found, strict=True):
        if not isinstance(sys, Delayed):
            continue
        if omega is None and omega_limits is None and omega_num is None:
            heights = response.contour.imag
            shown = heights <= _highest_frequency(sys, heights, _NYQUIST_SHARE)
            response.contour = refined_grid(
                response.contour[shown], phase_delay(sys), _NYQUIST_STEP
            )
        response.response = sys(response.contour)
        response.count = _encirclements(sys, direction, warn_encirclements)
    return shaped_like(sysdata, found)


def describing_function_response(
    H: Any, F: Any, A: Any, omega: Any = None, *args: Any, **keywords: Any
) -> Any:
    """Return python-control's analysis, on a grid refined as far as the curve could meet -1/N."""
    if omega is None:
        omega = nyquist_response(H, warn_encirclements=False).contour.imag
    omega = np.sort(np.ravel(omega)).astype(float)
    if omega.size == 2:  # python-control takes these for the ends of a range
        omega = np.geomspace(omega[0], omega[1], ct.config.defaults["freqplot.number_of_samples"])
    reaches = np.abs(H(1j * omega)) * np.abs(ct.describing_function(F, A)).max() > _BODE_SHARE
    near, far = np.split(omega, [np.flatnonzero(reaches).max(initial=0) + 2])
    omega = np.append(refined_grid(1j * near, phase_delay(H), _NYQUIST_STEP).imag, far)
    return ct.describing_function_response(H, F, A, omega, *args, **keywords)


def _refined_responses(systems: list[Any], responses: list[Any]) -> list[Any]:
    """Return the responses, with enough frequencies added that no turn of the phase is lost."""
    return [
        sys.frequency_response(refined_grid(1j * data.omega, phase_delay(sys), _LARGEST_STEP).imag)
        if isinstance(sys, Delayed)
        else data
        for sys, data in zip(systems, responses, strict=True)
    ]


def _bode_data(asked: list[Any], refined: list[Any], keywords: dict[str, Any]) -> tuple[Any, ...]:
    """Return the magnitudes, phases and frequencies that `plot=` gives, on the asked grid."""
    found = []
    for wanted, data in zip(asked, refined, strict=True):
        kept = np.searchsorted(data.omega, wanted.omega)
        found.append([each[..., kept] for each in ct.bode_plot(data, plot=False, **keywords)])
    return tuple(found[0]) if len(found) == 1 else tuple(map(list, zip(*found, strict=True)))


def _show_margins(figure: Any, index: int, sys: Any, keywords: dict[str, Any]) -> str:
    """Mark the margins on the curves of one system, and return them in words."""
    if isinstance(sys, Delayed) and not margins_for_figure(only_channel(sys)):
        return f"{sys.name}: margins not found"
    dB, deg, Hz = (
        keywords.get(name, ct.config.defaults[f"freqplot.{name}"]) for name in ("dB", "deg", "Hz")
    )
    gain, phase, at_gain, at_phase = margin(sys) if isinstance(sys, Delayed) else ct.margin(sys)
    at_gain, at_phase = (w / (2 * math.pi) if Hz else w for w in (at_gain, at_phase))
    gain, unity = (ct.mag2db(gain), 0) if dB else (gain, 1)
    phase = phase if deg else math.radians(phase)
    rows = [row[0][index] for row in figure.lines]
    for line in rows:
        line.axes.set_xlim(line.axes.get_xlim())
        for frequency in filter(math.isfinite, (at_gain, at_phase)):
            line.axes.axvline(frequency, color="k", linestyle=":", zorder=-30)
    if keywords.get("plot_magnitude", True):
        rows[0].axes.axhline(unity, color="k", linestyle=":", zorder=-20)
        rows[0].axes.plot([at_gain] * 2, [unity, -gain if dB else 1 / gain], "k", zorder=-20)
    if keywords.get("plot_phase") is not False and math.isfinite(phase):
        drawn, half_turn = np.interp(at_phase, *rows[-1].get_data()), 180 if deg else math.pi
        critical = half_turn * round((drawn - phase) / half_turn)
        rows[-1].axes.axhline(critical, color="k", linestyle=":", zorder=-20)
        rows[-1].axes.plot([at_phase] * 2, [critical, critical + phase], "k", zorder=-20)
    unit = "Hz" if Hz else "rad/s"
    return (
        f"{sys.name}: Gm = {gain:.2f} {'dB ' if dB else ''}(at {at_gain:.2f} {unit}), "
        f"Pm = {phase:.2f} {'deg' if deg else 'rad'} (at {at_phase:.2f} {unit})"
    )


def bode_plot(
    data: Any, omega: Any = None, *fmt: Any, plot: bool | None = None, **keywords: Any
) -> Any:
    systems, limits = as_list(data), keywords.get("omega_limits")
    count = keywords.pop("omega_num", None)
    asked = frequency_response(systems, omega, limits, count, keywords.get("Hz"))
    refined = _refined_responses(systems, asked)
    # python-control would read the margins from the samples, and only within their range.
    shown = keywords.pop("display_margins", None) or keywords.pop("margins", None)
    if shown and not all(sys.issiso() for sys in systems):
        raise NotExactError("margins are those of one input and one output")
    if plot is not False:
        figure = ct.bode_plot(refined, None, *fmt, **({"grid": False} if shown else {}) | keywords)
        if shown:
            words = [_show_margins(figure, *each, keywords) for each in enumerate(systems)]
            top, text = figure.axes[0, 0], "\n".join(words)
            if shown == "overlay":
                top.text(0.04, 0.06, text, transform=top.transAxes, fontsize="small")
            else:
                top.set_title(text, fontsize="small")
                if keywords.get("ax") is None:
                    figure.figure.tight_layout()
    return figure if plot is None else _bode_data(asked, refined, keywords)


def nichols_plot(data: Any, omega: Any = None, *fmt: Any, **keywords: Any) -> Any:
    systems = as_list(data)
    responses = _refined_responses(systems, frequency_response(systems, omega))
    return ct.nichols_plot(responses, None, *fmt, **keywords)


def nyquist_plot(data: Any, omega: Any = None, *args: Any, **keywords: Any) -> Any:
    responses = nyquist_response(as_list(data), omega, **pop_keywords(keywords, _GRID + _CONTOUR))
    return ct.nyquist_plot(responses, None, *args, **keywords)


def gangof4_plot(P: Any, C: Any, omega: Any = None, **keywords: Any) -> Any:
    return gangof4_response(P, C, omega, **pop_keywords(keywords, (*_GRID, "Hz"))).plot(**keywords)


def singular_values_plot(data: Any, omega: Any = None, *fmt: Any, **keywords: Any) -> Any:
    responses = singular_values_response(as_list(data), omega, **pop_keywords(keywords, _GRID))
    return ct.singular_values_plot(responses, None, *fmt, **keywords)


def describing_function_plot(*sysdata: Any, **keywords: Any) -> Any:
    options = pop_keywords(keywords, ("refine", "warn_nyquist"))
    response = describing_function_response(*sysdata, **options)
    return ct.describing_function_plot(response, **keywords)
