"""Step 2, the design: from the method that was chosen, or from the gains that were typed."""

import math
from typing import NamedTuple

from ..._support import Refusal
from ...loops import PID, law_of
from ...structures import STRUCTURES, WIRINGS
from ...tuning import (
    GIVEN,
    RECOMMENDED,
    USUAL_MS,
    Design,
    Process,
    assess_on,
    list_rules,
    optimize,
    recommend,
    tune,
    wired,
)
from ._fields import GAIN_FIELDS
from ._form import FieldError, Form, about
from ._source import Arguments, Source

TYPED = GIVEN
# As in `compare`: a rule's ideal derivative could not run on a real plant.
FILTER_RATIO = 0.1
_NAMES = {"": "PI or PID", "pi": "PI", "pid": "PID", "pd": "PD", "ipd": "I-PD"}
_DIGITS = 5  # of a gain in its field


class Choice(NamedTuple):
    """The design method that was chosen, with its settings.

    `gains` are the arguments of `PID`, or of `PID.from_parallel`; empty unless typed.
    """

    method: str
    structure: str
    ms: float | None
    is_parallel: bool = False
    gains: tuple[float, ...] = ()


def structures_for(method: str) -> dict[str, str]:
    """Return the key and the name of each structure that a method offers, its default first."""
    if method == TYPED:
        keys: tuple[str, ...] = tuple(WIRINGS)
    elif method == RECOMMENDED:
        keys = ("", "pi", "pid", "ipd", *STRUCTURES)
    else:
        keys = list_rules()[method].controllers
    return {key: _NAMES.get(key) or STRUCTURES[key].label or STRUCTURES[key].title for key in keys}


def wiring_of(design: Design) -> str:
    """Return the structure in which typed gains take the place of this design's."""
    if design.structure.startswith("I-"):
        return "ipd"
    law = law_of(design.loop)
    return law.name if law and law.name in WIRINGS else "pid"


def has_speed(method: str) -> bool:
    return method == RECOMMENDED or (method != TYPED and list_rules()[method].speed is not None)


def _typed_gains(form: Form, is_parallel: bool) -> tuple[float, ...]:
    first, second, third, *_ = GAIN_FIELDS
    gain = form.number(first)
    if gain is None:
        raise FieldError(first, "give the proportional gain")
    integral = form.number_or(second, 0.0 if is_parallel else math.inf, allow_inf=not is_parallel)
    if integral <= 0 and not is_parallel:
        raise FieldError(second, "it must be more than 0; for no integral action, leave it empty")
    derivative, lag = form.number_or(third, 0.0), form.size("filter_time", allow_zero=True) or 0.0
    if not gain and not (is_parallel and (integral or derivative)):
        raise FieldError(first, "a gain of 0 leaves the loop open; give another")
    weights = form.number_or("b", 1.0), form.number_or("c", 1.0)
    output_lag = form.size("output_filter", allow_zero=True) or 0.0
    return gain, integral, derivative, lag if derivative else 0.0, *weights, output_lag


def choice_of(form: Form) -> Choice:
    method = form.text("method") or RECOMMENDED
    with about("method"):
        offered = structures_for(method)
    structure = form.text("structure")
    structure = structure if structure in offered else next(iter(offered))
    if method != TYPED:
        ms = round(form.number_or("ms", USUAL_MS), 6) if has_speed(method) else None
        return Choice(method, structure, ms)
    is_parallel = form.text("form") == "parallel"
    return Choice(method, structure, None, is_parallel, _typed_gains(form, is_parallel))


def typed_pid(choice: Choice) -> PID:
    with about("proportional_gain"):
        return (PID.from_parallel if choice.is_parallel else PID)(*choice.gains)


def gain_texts(pid: object, form: str) -> dict[str, str]:
    """Return the text of each gain's field, and their "form". They are empty if it is no PID."""
    if not isinstance(pid, PID):
        return dict.fromkeys(GAIN_FIELDS, "")
    form = form if pid.kp else "parallel"
    values = *pid.gains(form).values(), pid.filter_time, pid.b, pid.c, pid.output_filter
    texts = (f"{value:.{_DIGITS}g}" if math.isfinite(value) else "" for value in values)
    return {"form": form, **dict(zip(GAIN_FIELDS, texts, strict=True))}


def in_the_other_form(form: Form) -> dict[str, str]:
    """Return the typed gains in the form that was just chosen; nothing if they make no PID."""
    wanted = form.text("form")
    before = Form({**form.texts, "form": "ideal" if wanted == "parallel" else "parallel"})
    try:
        return gain_texts(typed_pid(choice_of(before)), wanted)
    except FieldError:
        return {}


def design_of(source: Source, process: Process, real_loop: Arguments, choice: Choice) -> Design:
    """Return the chosen design. `process` is the source under the conditions of `real_loop`."""
    method, structure, ms = choice.method, choice.structure, choice.ms
    if method == TYPED:
        with about("proportional_gain"):
            return assess_on(process, wired(source.model, typed_pid(choice), structure))
    with about("method"):
        if method != RECOMMENDED:
            return tune(process, method, structure, FILTER_RATIO, ms)
        if structure not in STRUCTURES:
            return recommend(source.subject, ms or USUAL_MS, structure or None, **dict(real_loop))
        if process.objection:
            raise Refusal(process.objection, code="no-gains")
        return optimize(process, structure, ms=ms)
