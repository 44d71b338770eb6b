"""Step 4, the outputs: a controller's settings, and the Python lines."""

import math
from typing import Any, NamedTuple

from ..._support import advice, silenced
from ...export import Export, export, reworded, target_of
from ...identification import plant_for_tuning
from ...loops import PID
from ...structures import STRUCTURES
from ...tuning import RECOMMENDED, Design
from ._choice import FILTER_RATIO, TYPED, Choice
from ._fields import GENERIC_FIELDS
from ._form import FieldError, Form, about, in_page_words
from ._source import Arguments, Source, given

# The arguments of `PID` and of `PID.from_parallel`, with their defaults.
_FILTERS_AND_WEIGHTS = {"filter_time": 0, "b": 1, "c": 1, "output_filter": 0}
_IDEAL = {"kc": None, "ti": math.inf, "td": 0, **_FILTERS_AND_WEIGHTS}
_PARALLEL = {"kp": None, "ki": 0, "kd": 0, **_FILTERS_AND_WEIGHTS}


class Recipe(NamedTuple):
    """All that a design was made from."""

    source: Source
    reading: Arguments
    fitting: Arguments
    real_loop: Arguments
    choice: Choice


def destination_of(form: Form, sample_time: float | None) -> Arguments:
    """Return the arguments of `export`; none if no controller was chosen."""
    target = form.text("target")
    own = {name.replace("controller_form", "form"): form.text(name) for name in GENERIC_FIELDS}
    arguments = given(
        target=target,
        sample_time=sample_time,
        pv_span=form.span("pv_span"),
        output_span=form.span("output_span"),
        time_unit=form.text("time_unit"),
        limits=form.ends("limits"),
        **(own if target == "generic" else {}),
    )
    return arguments if target else ()


def holds_only_a_pid(form: Form) -> bool:
    """Return whether the chosen controller is a PID block, and not code."""
    with about("target"):
        return bool(form.text("target") and target_of(form.text("target")))


def exported(design: Design | PID, destination: Arguments, has_typed_sample_time: bool) -> Export:
    arguments: dict[str, Any] = {"sample_time": None, **dict(destination)}
    with about("target"), silenced("unstable export"):  # the page shows the result's own warnings
        out = export(design, **arguments)
    period = "that the controller runs every {step:.4g}; if not, give {sample_time}"
    checks = [] if has_typed_sample_time else [advice(period, step=out.sample_time)]
    return reworded(out, in_page_words, checks)


def controller_delay_of(form: Form, source: Source) -> Arguments:
    """Return the delay that the chosen controller adds, as an argument of `recommend`, if any.

    It depends on neither the gains nor the spans, so any will do.
    """
    log, span = source.fit and source.fit.log, (0, 100)
    swept = source.sweep and source.sweep.sample_time
    destination = given(
        target=form.text("target"),
        sample_time=form.size("sample_time") or (log and log.sample_time) or swept,
        time_unit=(log and log.time_unit) or form.text("time_unit"),
        output_span=span,
        pv_span=span,
    )
    try:
        with about("target"):
            target = form.text("target") and target_of(form.text("target"))
        adds_lag = target and target.adds_lag  # the others are spared this export at each edit
        late = adds_lag and exported(PID(1, ti=1), destination, True).controller_delay
    except FieldError:  # the export of the design then names what is missing
        return ()
    return given(controller_delay=float(f"{late:.12g}")) if late else ()


def _literal(value: Any) -> str:
    if isinstance(value, float):
        return 'float("inf")' if math.isinf(value) else repr(value).removesuffix(".0")
    if isinstance(value, tuple):
        return f"({', '.join(map(_literal, value))}{',' if len(value) == 1 else ''})"
    return repr(value)


def _call(function: str, *code: str, **arguments: Any) -> str:
    named = [f"{name}={_literal(value)}" for name, value in given(**arguments)]
    return f"cr.{function}({', '.join([*code, *named])})"


def _sweep_lines(recipe: Recipe, unstable_poles: int) -> list[str]:
    lines = [f"data = {_call('read_frd', repr(recipe.source.name), **dict(recipe.reading))}"]
    orders = dict(recipe.fitting)
    if present := orders.pop("present", None):
        is_text = isinstance(present, str)
        parts = ("parse", repr(present)) if is_text else ("PID", *map(_literal, present))
        lines.append(f"data = data / {_call(*parts)}  # the plant, without the present controller")
    if step := orders.pop("dt", None):
        lines.append(f"data.dt = {_literal(step)}  # the hold of that loop is in the data")
    return [*lines, f"model = {_call('fit', 'data', **orders, unstable_poles=unstable_poles)}"]


def _source_lines(recipe: Recipe) -> list[str]:
    source, reading = recipe.source, dict(recipe.reading)
    if source.sweep:
        return _sweep_lines(recipe, source.sweep.data.unstable_poles)
    if source.fit is None:
        return [f"plant = {_call('parse', repr(source.name))}"]
    running = reading.pop("pid", None)
    pid = [f"pid={_call('PID', *map(_literal, running))}"] if running else []
    return [
        f"log = {_call('read_log', repr(source.name), *pid, **reading)}",
        f"model = {_call('fit', 'log', **dict(recipe.fitting))}",
    ]


def _delayed_fit(recipe: Recipe, with_hold: bool) -> str:
    """Return the line for the fitted model, with the delay that the library gives it."""
    found, sweep = recipe.source.any_fit, recipe.source.sweep
    assert found is not None
    plant, why = recipe.source.model, "a delay under half a row cannot be ruled out"
    if with_hold:
        step = dict(recipe.real_loop).get("sample_time")
        plant = (
            sweep.model_for(step or sweep.sample_time)
            if sweep
            else plant_for_tuning(found, step)[0]
        )
        why = "this allows for the sampling"
    added = float(f"{plant.dead_time - found.plant.dead_time:.12g}")
    if added < 0:
        return f"plant = model.plant / cr.delay({_literal(-added)})  # less the hold in the data"
    return "plant = model.plant" + (f" * cr.delay({_literal(added)})  # {why}" if added else "")


def _typed_design(recipe: Recipe) -> tuple[list[str], str]:
    """Return the lines that prepare a design from typed gains, and the call that makes it."""
    choice, source, controller = recipe.choice, recipe.source, "pid"
    make, defaults = ("PID.from_parallel", _PARALLEL) if choice.is_parallel else ("PID", _IDEAL)
    gains = zip(defaults, choice.gains, strict=True)
    changed = {name: value for name, value in gains if value != defaults[name]}
    lines = [f"pid = {_call(make, **changed)}"]
    if choice.structure != "pid":
        lines += [_delayed_fit(recipe, with_hold=False)] if source.any_fit else []
        controller = _call(f"{choice.structure}_loop", "plant", "pid")
    subject = "model" if source.any_fit else "plant"
    return lines, _call("assess", subject, controller, **dict(recipe.real_loop))


def _tuned_design(recipe: Recipe) -> tuple[list[str], str]:
    """Return the lines that prepare a design by a method, and the call that makes it.

    `tune` and `optimize` take a log's spacing as the sample time, so another takes more.
    """
    choice, real_loop, lines = recipe.choice, dict(recipe.real_loop), []
    subject = "model" if recipe.source.any_fit else "plant"
    if choice.method != RECOMMENDED:
        tuned, late = subject, real_loop.get("controller_delay")
        if recipe.source.any_fit and (late or "sample_time" in real_loop):
            tuned, lines = "plant", [_delayed_fit(recipe, with_hold=True)]
        if late:
            tuned += f" * cr.delay({_literal(late)})"
        named = repr(choice.method), repr(choice.structure)
        call = _call("tune", tuned, *named, filter_ratio=FILTER_RATIO, ms=choice.ms)
        call = _call("assess", subject, call, **real_loop) if real_loop else call
    elif choice.structure not in STRUCTURES:
        call = _call("recommend", subject, ms=choice.ms, controller=choice.structure, **real_loop)
    elif real_loop:
        rule = repr(f"optimal-{choice.structure}")
        call = f"{_call('compare', subject, f'[{rule}]', ms=choice.ms, **real_loop)}[{rule}]"
    else:
        call = _call("optimize", subject, repr(choice.structure), ms=choice.ms)
    return lines, call


def python_lines(recipe: Recipe, destination: Arguments = ()) -> str:
    """Return a script that makes the same design. The user's text is in it only as literals."""
    before, call = (_typed_design if recipe.choice.method == TYPED else _tuned_design)(recipe)
    lines = ["import ctrlrules as cr", "", *_source_lines(recipe), *before]
    lines += [f"design = {call}", "print(design)"]
    if destination:
        plant = ["plant=model"] if recipe.source.any_fit else []
        arguments = dict(destination)
        call = _call("export", "design", repr(arguments.pop("target")), *plant, **arguments)
        lines.append(f"print({call})")
    return "\n".join(lines) + "\n"
