"""From the logs of several inputs and outputs to a `MatrixFit`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._support import Array, Finding, advice, check
from ...logs import Log, Logs, logged_input, naming_the_window, require_fit_for
from .._fit import Fit, evidence_of
from .._thresholds import ROWS_PER_INPUT
from ..diagnostics._warnings import in_window
from ..estimation._input import Reading, readings
from ..kinds import KINDS
from . import _matrix_warnings as warnings
from ._elements import fit_elements, no_effect, unseen
from ._gain_matrix import Gains
from ._joint_selection import main_input
from ._joint_study import JointStudy
from ._matrix_fit import ZERO, MatrixFit, named_matrix

# A simulated response under this share of the output's largest is rounding.
_ROUNDING = 1e-10
# Integrators make the steady gains infinite. The matrix is taken at s = 1/(this × the test's
# length), where they outweigh every lag and so decide the sign as they do at s = 0.
_LONG_AFTER = 1e6


class Row(NamedTuple):
    """What is reported of one output. The first two fields have an entry for each input."""

    fits: tuple[Fit, ...]
    logs: tuple[Log, ...]
    predicted: Array
    outliers: Array
    noise: float
    correlation: Array = np.eye(1)  # between the errors of its gains
    warnings: Sequence[Finding] = ()


def _levels_before(logs: Logs, input_before: Any) -> list[float | None]:
    count = len(logs.inputs)
    if input_before is None:
        # In a simulation from rest, an input that stays constant was stepped as it began.
        ranges = (np.ptp(logged_input(log)[1]) for log in logs.pairs[0])
        return [0.0 if logs.starts_from_zero and not size else None for size in ranges]
    is_list = np.iterable(input_before) and not isinstance(input_before, str | dict)
    levels = list(input_before) if is_list else [input_before]
    if len(levels) != count:
        template = (
            "{input_before} needs a list with a level for each of the {count} inputs, and "
            "None for one that was not stepped as the log began"
        )
        raise ValueError(advice(template, count=count))
    return [None if level is None else check.real(level, "input_before") for level in levels]


def _inputs(logs: Logs, output: int, before: Sequence[float | None]) -> list[list[Reading]]:
    """The readings of each input."""
    row, found = logs.pairs[output], []
    rows, least = row[0].time.size, ROWS_PER_INPUT * len(row)
    if rows < least:
        message = f"a fit of {len(row)} input(s) needs at least {least} rows, not {rows}"
        raise ValueError(naming_the_window(row[0], f"{message}; log for longer"))
    if not np.ptp(row[0].output):
        remedy = "check the column, make larger steps, or leave it out"
        message = f"the output {logs.outputs[output]} never moves; {remedy}"
        raise ValueError(naming_the_window(row[0], message))
    for log, name, level in zip(row, logs.inputs, before, strict=True):
        require_fit_for(log, level)
        found.append(readings(log, level, f"the input {name}"))
    warnings.require_distinct(row[0], [own[0].cleaned for own in found], logs.inputs)
    return found


def joint_study(logs: Logs, output: int, model: str, before: Sequence[float | None]) -> JointStudy:
    """The study of one output. It takes a standard kind for each element, until that is fitted."""
    kinds = (model,) if model in KINDS else tuple(KINDS)
    return JointStudy(logs.pairs[output], _inputs(logs, output, before), kinds)


def _of_one_test(
    logs: Logs, model: str, before: Sequence[float | None]
) -> tuple[list[Row], list[Finding]]:
    """The rows, and the warnings about the inputs."""
    studies = [joint_study(logs, output, model, before) for output in range(len(logs.outputs))]
    usual = [each.dynamics for study in studies for each in study.model.live.values()]
    subjects, rows = [f"the input {name}" for name in logs.inputs], []
    for number, (output, study) in enumerate(zip(logs.outputs, studies, strict=True)):
        # A loop is likely to be closed on the diagonal, or else around the largest response.
        in_full = {number, main_input(study.model)} if study.model.live else set()
        in_full = set(filter(study.has_shape, in_full))
        fits = fit_elements(study, [model] * len(subjects), before, in_full, subjects)
        time, predicted = study.logs[0].time, study.predicted.copy()
        for each in fits.values():
            predicted += np.interp(time, each.log.time, each.predicted) - study.predicted
        rest = study.logs[0].output - predicted
        found = warnings.of_an_output(study, fits, rest, logs.inputs, output)
        mixed = {j for echo, _ in warnings.mixed_up(study, fits, subjects) for j in echo[:2]}
        for index in sorted(fits.keys() - mixed):  # the output's warning says all of the others
            own = warnings.of_an_element(fits[index], model == "auto")
            found += warnings.about(f"{logs.inputs[index]} to {output}", own)
        every = [fits.get(j) or unseen(study, j, usual, name) for j, name in enumerate(subjects)]
        signals = tuple(study.logs), predicted, study.faults, study.noise
        rows.append(Row(tuple(every), *signals, study.gain_correlation(), found))
    return rows, list(warnings.of_the_inputs(logs, studies[0].paths))


def _end_to_end(parts: list[Row]) -> Row:
    """The tests of single inputs as one row, each beginning a sample after the last has ended."""
    logs = [part.logs[0] for part in parts]
    length = np.ptp(logs[0].time) + logs[0].sample_time
    time = np.concatenate([log.time + number * length for number, log in enumerate(logs)])
    output = np.concatenate([log.output for log in logs])
    inputs = (np.concatenate([log.input * (log is own) for log in logs]) for own in logs)
    return Row(
        tuple(part.fits[0] for part in parts),
        tuple(Log(time, input, output) for input in inputs),
        np.concatenate([part.predicted for part in parts]),
        np.concatenate([part.outliers for part in parts]),
        max(part.noise for part in parts),
        np.eye(len(parts)),
        [warning for part in parts for warning in part.warnings],
    )


def _of_separate_tests(logs: Logs, model: str, before: Sequence[float | None]) -> list[Row]:
    """The rows where each input has a simulated response of its own, so each is fitted alone."""
    rows = []
    for output, pairs in zip(logs.outputs, logs.pairs, strict=True):
        parts, largest = [], max(np.ptp(log.output) for log in pairs)
        for input, log, level in zip(logs.inputs, pairs, before, strict=True):
            if np.ptp(log.output) > _ROUNDING * largest:
                parts += _of_one_test(Logs([[log]], [input], [output]), model, [level])[0]
                continue
            if log.output.any() and not np.ptp(log.output):
                raise ValueError(
                    f"{input} acts on {output} at once, with no lag or delay to fit; leave one out"
                )
            none = np.zeros(log.time.size)
            parts.append(Row((no_effect(log, none, none > 0, 0.0),), (log,), none, none > 0, 0.0))
        rows.append(_end_to_end(parts))
    return rows


def _of_the_gains(logs: Logs, rows: list[Row], before: Sequence[float | None]) -> list[Finding]:
    gains = np.array([[each.parameters["gain"] for each in row.fits] for row in rows])
    ends = np.array([[each.intervals["gain"] for each in row.fits] for row in rows])
    widths = np.abs(ends - gains[..., None]).max(axis=2)
    moves = [
        np.ptp(np.append(logged_input(log)[1], [] if level is None else level))
        for log, level in zip(logs.pairs[0], before, strict=True)
    ]
    ranges = np.array([[np.ptp(row.predicted) or 1.0] for row in rows])
    integrators = [[evidence_of(each).models[0].integrators for each in row.fits] for row in rows]
    scales = (_LONG_AFTER * np.ptp(logs.pairs[0][0].time)) ** np.array(integrators)
    matrix = Gains(gains * scales, widths * scales, [row.correlation for row in rows])
    return list(warnings.of_the_gains(logs, matrix, widths * moves / ranges))


def fit_matrix(logs: Logs, model: str, input_before: Any) -> MatrixFit:
    """The fit of several inputs or outputs. `model` is the name of a kind, or "auto"."""
    if model not in ("auto", *KINDS):
        template = (
            "the elements of a matrix cannot all be made {kind!r}; leave out {model}, or fit one "
            "input and one output"
        )
        raise ValueError(advice(template, kind=model))
    before = _levels_before(logs, input_before)
    of_inputs: list[Finding] = []
    if logs.are_apart:
        rows = _of_separate_tests(logs, model, before)
    else:
        rows, of_inputs = _of_one_test(logs, model, before)
    elements = tuple(row.fits for row in rows)

    def table(of_element: Callable[[Fit], Any], of_zero: Callable[[Fit], Any]) -> Any:
        return tuple(
            tuple((of_element if each.parameters["gain"] else of_zero)(each) for each in row)
            for row in elements
        )

    found = [*of_inputs, *_of_the_gains(logs, rows, before)]
    found += [warning for row in rows for warning in row.warnings]
    errors = ((row.logs[0].output - row.predicted)[~row.outliers] for row in rows)
    return MatrixFit(
        plant=named_matrix(
            [[each.plant for each in row] for row in elements], logs.inputs, logs.outputs
        ),
        inputs=tuple(logs.inputs),
        outputs=tuple(logs.outputs),
        kinds=table(lambda each: each.kind, lambda _: ZERO),
        parameters=table(lambda each: each.parameters, lambda _: {"gain": 0.0}),
        intervals=table(lambda each: each.intervals, lambda each: {"gain": each.intervals["gain"]}),
        rms=tuple(float(each.std()) for each in errors),
        noise=tuple(row.noise for row in rows),
        warnings=(*in_window(logs.pairs[0][0], found), *warnings.of_the_reading(logs)),
        logs=tuple(row.logs for row in rows),
        predicted=tuple(row.predicted for row in rows),
        outliers=tuple(row.outliers for row in rows),
        _elements=elements,
    )
