"""`tune --export`, and the flags for spans and units that `analyze` shares."""

import math
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .._support import Refusal, check, message_of, silenced, spelled, wrapped
from ..export import Export, MissingArgumentsError, export, reworded, target_of
from ..logs import Log
from ..loops import PID
from ..tuning import Design
from ._log import controller_step, model_time_unit
from ._output_span import why_not_the_span
from ._shared import as_flag, check_folder, is_the_log, numbers

# Each argument of `export` for a generic controller, and its option. --form is the table's.
_GENERIC = {
    "form": "controller_form",
    **{name: name for name in ("controller_time_unit", "scaling", "proportional", "integral")},
}
SCALE_OPTIONS = ("pv_span", "output_span", *_GENERIC.values())
_SPELLINGS = {**_GENERIC, "sample_time": "controller_sample_time"}
_STEP_FLAG = "--controller-sample-time"
# A target's Ms may miss the limit by this factor. Else the design is tried anew, up to so often.
_NEAR_ENOUGH, _ATTEMPTS = 1.02, 7
_ROUNDED = 1 / 3  # the most that rounding to whole milliseconds changes a period by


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


def refuse_without(options: Namespace, names: Iterable[str], flag: str) -> None:
    values = {name: getattr(options, name) for name in names}
    given = [as_flag(name) for name, v in values.items() if v is not None and v is not False]
    if given:
        raise ValueError(f"{' and '.join(given)} would do nothing without {flag}")


def span(options: Namespace, name: str) -> tuple[float, float] | None:
    text = getattr(options, name)
    if text is None:
        return None
    low, high = numbers(text, as_flag(name), "0,100", (None, None))
    if low is None or high is None:
        raise ValueError(f"{as_flag(name)} takes both ends, such as 0,100, not {text.strip()!r}")
    return low, high


def scales(options: Namespace, log: Log | None) -> dict[str, Any]:
    """The arguments that `export` and `from_settings` share."""
    return {
        "sample_time": controller_step(options, log),
        "pv_span": span(options, "pv_span"),
        "output_span": span(options, "output_span"),
        "time_unit": model_time_unit(options, log),
        **{argument: getattr(options, option) for argument, option in _GENERIC.items()},
    }


def _check_file(options: Namespace) -> None:
    name, path = options.save, Path(options.save)
    check_folder(name)
    if path.exists() and is_the_log(path, options.plant):
        raise ValueError(f"--save would overwrite the log {name!r}; choose another name")
    if options.plot and Path(options.plot).resolve() == path.resolve():
        raise ValueError("--save and --plot name the same file; choose another name")
    if path.exists() and not options.overwrite:
        raise ValueError(f"{name!r} exists; choose another name, or give --overwrite")


def stated_limits(options: Namespace) -> list[Any] | None:
    return numbers(options.limits, "--limits", "0,100", (None, None)) if options.limits else None


def _limits(options: Namespace) -> tuple[float, float] | None:
    return check.limits(limits) if (limits := stated_limits(options)) else None


def _exported(design: Design | PID, options: Namespace, arguments: dict[str, Any]) -> Export:
    """The export, with no Python warning, since the command prints the result's own."""
    with about_the_controller(), silenced("unstable export"):
        return export(design, options.export, **arguments)


def _trial(options: Namespace, arguments: dict[str, Any]) -> Export:
    """The export of a stand-in for the design, which raises what is wrong or missing."""
    trial = PID(1, td=1) if (options.controller or "").lower() == "pd" else PID(1, ti=1)
    return _exported(trial, options, arguments)


class ExportRequest(NamedTuple):
    """`doubts` are about what was taken from the log or from another flag. `timing` holds the
    sample time and the delay that the target will really have, as arguments of `compare`."""

    options: Namespace
    arguments: dict[str, Any]
    doubts: tuple[str, ...]
    timing: dict[str, float]

    @staticmethod
    def of(options: Namespace, log: Log | None) -> "ExportRequest | None":
        """A trial export asks for all that is missing, before the fit and the tuning."""
        if options.overwrite and options.save is None and options.report is None:
            refuse_without(options, ["overwrite"], "--save or --report")
        if options.export is None:
            refuse_without(options, (*SCALE_OPTIONS, "rate_limit", "name", "save"), "--export")
            return None
        if options.save is not None:
            _check_file(options)
        # Only limits that were typed count. The recommendation's default of 0,100 does not.
        limits, doubts = _limits(options), []
        arguments = scales(options, log)
        arguments |= {"limits": limits, "rate_limit": options.rate_limit, "name": options.name}
        guess = ""
        if log and arguments["sample_time"] is None:
            usual = target.usual_period if (target := target_of(options.export)) else None
            arguments["sample_time"] = usual or log.sample_time
            guess = f"every {usual} s, as is usual" if usual else "as often as the log has rows"
        try:
            trial = _trial(options, arguments)
        except MissingArgumentsError as error:
            if not limits or "output_span" not in error.missing:
                raise
            if why := why_not_the_span(limits, log):
                raise ValueError(
                    f"{error}. The settings rest on that span, and --limits "
                    f"{options.limits.strip()} cannot stand for it: {why}"
                ) from None
            arguments["output_span"] = limits
            trial = _trial(options, arguments)
            doubts.append(
                "that --limits is the plant's input at 0 and at 100 % of the output, since the "
                "settings rest on that. If it is only a clamp, give --output-span too"
            )
        # A target that puts a period of its own in place of the guess says so itself.
        if guess and math.isclose(trial.sample_time, arguments["sample_time"], rel_tol=_ROUNDED):
            doubts.insert(0, f"that the controller runs {guess}; if not, give {_STEP_FLAG}")
        timing = {"sample_time": trial.sample_time, "controller_delay": trial.controller_delay}
        return ExportRequest(options, arguments, tuple(doubts), timing)

    def tighter_limit(self, design_for: Callable[[float], Design], ms: float) -> float | None:
        """The design's limit that keeps Ms within `ms` on a target with a lag of its own, if any.

        A delay does not stand for all of such a lag: not for a fixed filter, nor for aliasing.
        """
        target = target_of(self.options.export)
        if not (target and target.adds_lag):
            return None
        # The highest limit that will do is sought between one that is too low and one too high.
        low, high, aim, tried = 1.0, ms, ms, {}
        for _ in range(_ATTEMPTS):
            try:
                out = _exported(design_for(aim), self.options, self.arguments)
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
        """`remarks` are about how the design was made for the target."""
        out = reworded(_exported(design, self.options, self.arguments), with_controller_flags)
        out = replace(
            out,
            differences=(*remarks, *out.differences),
            unconfirmed=(*self.doubts, *out.unconfirmed),
        )
        if self.options.save is not None:
            out.save(self.options.save, self.options.overwrite)
        return out


def export_text(out: Export, saved_as: str | None) -> str:
    """The settings; for code, which is in its file, the remarks on it."""
    written = [f"Wrote {saved_as}"] if saved_as else []
    if out.code is None:
        return "\n\n".join([str(out), *written])
    lines = [f"WARNING: {warning}" for warning in out.warnings] + written
    lines += [f"Note: {instruction}" for instruction in out.instructions]
    lines += [str(out.margins)] if out.margins and out.margins.stable else []
    return "\n".join(map(wrapped, [*lines, *(f"Check {what}" for what in out.unconfirmed)]))
