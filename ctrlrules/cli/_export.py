"""`tune --export`, and the flags for spans and units that `analyze` shares."""

import math
import re
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._support import Refusal, check, message_of, silenced, spelled, wrapped
from ..export import Export, MissingArgumentsError, export, reworded, target_of
from ..logs import Log, column_name, has_input_column
from ..loops import PID
from ..tuning import Design
from ._flags import as_flag, numbers, span
from ._log import controller_step, model_time_unit

# Each argument of `export` for a generic controller, and its option. --form is the table's.
_GENERIC = {
    "form": "controller_form",
    **{name: name for name in ("controller_time_unit", "scaling", "proportional", "integral")},
}
SCALE_OPTIONS = ("pv_span", "output_span", *_GENERIC.values())
_SPELLINGS = {**_GENERIC, "sample_time": "controller_sample_time"}
# A target's Ms may miss the limit by this factor. Else the design is tried anew, up to so often.
_NEAR_ENOUGH, _ATTEMPTS = 1.02, 7
_ROUNDED = 1 / 3  # the most that rounding to whole milliseconds changes a period by
_PER_CENT = (0, 100)
# The whole ranges that outputs customarily have: per cent, a share, mA, and counts of 8 to 12 bits.
_WHOLE_RANGES = (_PER_CENT, (0, 1), (4, 20), (0, 255), (-1, 1), (-100, 100), (0, 1023), (0, 4095))
# A measured input may pass the end of its range by this share of it, through noise or calibration.
_SLACK = 0.01
_SAYS_PER_CENT = re.compile(r"%|per[ _]?cent|(?<![a-z])pct(?![a-z])", re.IGNORECASE)


def with_controller_flags(text: str) -> str:
    return spelled(text, lambda name: as_flag(_SPELLINGS.get(name, name)))


@contextmanager
def about_the_controller() -> Iterator[None]:
    """Spell remedies as the controller's flags."""
    try:
        yield
    except ValueError as error:
        error.args = (with_controller_flags(message_of(error)),)
        raise


def scales(options: Namespace, log: Log | None) -> dict[str, Any]:
    """Return the arguments that `export` and `from_settings` share."""
    return {
        "sample_time": controller_step(options, log),
        "pv_span": span(options, "pv_span"),
        "output_span": span(options, "output_span"),
        "time_unit": model_time_unit(options, log),
        **{argument: getattr(options, option) for argument, option in _GENERIC.items()},
    }


def stated_limits(options: Namespace) -> list[Any] | None:
    return numbers(options.limits, "--limits", "0,100", (None, None)) if options.limits else None


def _exceeds(log: Log, low: float, high: float) -> bool:
    slack = _SLACK * (high - low)
    if not has_input_column(log):
        return bool(np.ptp(log.input) > high - low + slack)  # a stated input counts from 0
    return bool(log.input.min() < low - slack or log.input.max() > high + slack)


def _why_not_the_span(limits: tuple[float, float], log: Log | None) -> str:
    """Return why --limits may not stand for the output's span, if so. A clamp would scale gains."""
    if limits not in _WHOLE_RANGES:
        return "it is no customary whole range, such as 0,100 or 4,20, so it may be only a clamp"
    if log and limits != _PER_CENT and _SAYS_PER_CENT.search(column_name(log, "input")):
        return "the log's input is in per cent"
    if log and _exceeds(log, *limits):
        return f"the log's input goes from {log.input.min():.4g} to {log.input.max():.4g}"
    return ""


class ExportRequest:
    """What --export asks for. A dry run checks it, before the fit and the tuning.

    `assumptions` are about what was taken from the log or from another flag. `timing` holds the
    sample time and the delay that the target will really have, as arguments of `compare`.
    """

    def __init__(self, options: Namespace, log: Log | None) -> None:
        # Only limits that were typed count. The recommendation's default of 0,100 does not.
        limits = check.limits(typed) if (typed := stated_limits(options)) else None
        self.options, self.assumptions = options, []
        self.arguments = arguments = scales(options, log)
        arguments |= {"limits": limits, "rate_limit": options.rate_limit, "name": options.name}
        self.target, guess = target_of(options.export), ""
        if log and arguments["sample_time"] is None:
            usual = self.target and self.target.usual_period
            arguments["sample_time"] = usual or log.sample_time
            guess = f"every {usual} s, as is usual" if usual else "as often as the log has rows"
        stand_in = PID(1, td=1) if (options.controller or "").lower() == "pd" else PID(1, ti=1)
        try:
            out = self._exported(stand_in)
        except MissingArgumentsError as error:
            if not limits or "output_span" not in error.missing:
                raise
            if why := _why_not_the_span(limits, log):
                raise ValueError(
                    f"{error}. The settings rest on that span, and --limits "
                    f"{options.limits.strip()} cannot stand for it: {why}"
                ) from None
            arguments["output_span"] = limits
            out = self._exported(stand_in)
            self.assumptions.append(
                "that --limits is the plant's input at 0 and at 100 % of the output, since the "
                "settings rest on that. If it is only a clamp, give --output-span too"
            )
        # A target that puts a period of its own in place of the guess says so itself.
        if guess and math.isclose(out.sample_time, arguments["sample_time"], rel_tol=_ROUNDED):
            period = f"that the controller runs {guess}; if not, give --controller-sample-time"
            self.assumptions.insert(0, period)
        self.timing = {"sample_time": out.sample_time, "controller_delay": out.controller_delay}

    def _exported(self, design: Design | PID) -> Export:
        """Return the export, with no Python warning, since the command prints the result's own."""
        with about_the_controller(), silenced("unstable export"):
            return export(design, self.options.export, **self.arguments)

    def tighter_limit(self, design_for: Callable[[float], Design], ms: float) -> float | None:
        """Return the design's limit that keeps Ms within `ms` on a target that adds a lag, if any.

        A delay does not stand for all of such a lag: not for a fixed filter, nor for aliasing.
        """
        if not (self.target and self.target.adds_lag):
            return None
        # The highest limit that will do is sought between one that is too low and one too high.
        low, high, aim, tried = 1.0, ms, ms, {}
        for _ in range(_ATTEMPTS):
            try:
                out = self._exported(design_for(aim))
            except Refusal:
                if aim == ms:  # the command itself says why
                    return None
                low = aim
            else:
                tried[aim] = out.margins.ms if out.margins and out.margins.stable else math.inf
                if tried[aim] > _NEAR_ENOUGH * ms:
                    high = aim
                elif aim == ms or tried[aim] * _NEAR_ENOUGH >= ms:
                    break
                else:
                    low = aim
            aim = round((low + high) / 2, 3)
        kept = [limit for limit, found in tried.items() if found <= _NEAR_ENOUGH * ms]
        best = max(kept) if kept else min(tried, key=tried.__getitem__)
        return best if best < ms else None

    def export(self, design: Design, remarks: Iterable[str] = ()) -> Export:
        """Export the design, and save it if asked. `remarks` are on how it suits the target."""
        out = reworded(self._exported(design), with_controller_flags, self.assumptions, remarks)
        if self.options.save is not None:
            out.save(self.options.save, self.options.overwrite)
        return out


def export_text(out: Export, saved_as: str | None) -> str:
    """Return the settings as text; for code, which is in its file, the remarks on it."""
    written = [f"Wrote {saved_as}"] if saved_as else []
    if out.code is None:
        return "\n\n".join([str(out), *written])
    lines = [f"WARNING: {warning}" for warning in out.warnings] + written
    lines += [f"Note: {instruction}" for instruction in out.instructions]
    lines += [str(out.margins)] if out.margins and out.margins.stable else []
    return "\n".join(map(wrapped, [*lines, *(f"Check {what}" for what in out.unconfirmed)]))
