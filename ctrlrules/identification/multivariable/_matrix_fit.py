"""`MatrixFit`: a fitted transfer matrix, and the plant that a design takes from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._support import Array, Finding, check, count_of, data_frame
from ...logs import Log
from ...systems import DelayMatrix, DelaySystem, matrix, with_added_delay
from .._fit import Fit, FitResult, evidence_of, parameter_lines, resolvable_delay
from .._model import Model

# The kind of an element whose input has no effect on its output.
ZERO = "zero"
# The plausible matrices are at least this many, so that most pairs of extremes meet in one.
_LEAST_MATRICES = 24
# A coupling enters them with this many of its models, those that differ most.
_MODELS_OF_A_COUPLING = 8
# No test bounds the gain of an endless lag. So a coupling's lag is taken to be at most this many
# times the fitted one, or else the length of the test.
_SLOWEST_COUPLING = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class MatrixFit(FitResult):
    """A transfer matrix fitted to a test of several inputs or outputs.

    What belongs to an element is indexed ``[i][j]``, for output i and input j. `recommend`
    takes the whole, and designs a loop for each element on the diagonal.

    ``fit[i, j]``, by indices or names, is the `Fit` of one element with the other inputs at rest.
    That of a "zero" is a lag with a gain of 0, which supports no gains.

    Attributes
    ----------
    plant : DelayMatrix
        ``plant[i, j]`` is one element.
    inputs, outputs : tuple of str
        The names of the signals. A full stop in a column's name becomes an underscore.
    kinds : str, for each element
        As in a `Fit`, or "zero" where the test shows no effect.
    parameters : mapping, for each element
        The arguments of that factory. A "zero" has only a "gain", of 0.
    intervals : mapping, for each element
        The 95 % interval of each parameter, allowing for the noise, the load and the other
        elements. For a "zero" it holds the gains that the test could have missed.
    rms, noise : float, for each output
        The root mean square of the residual, and the standard deviation of the sensor's noise.
    warnings : tuple of Finding
        What speaks against the test or the fit. The code "no-gains" has the severity "unsafe".
    logs : Log, for each element
        The rows that were fitted. The logs of one output have the same rows.
    predicted, outliers : array, for each output
        For each of its rows, the model's output, and whether the row was left out as a fault.

    See Also
    --------
    fit : Fit a model to a test.
    Fit : The result for one input and one output.
    """

    plant: DelayMatrix
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    kinds: tuple[tuple[str, ...], ...]
    parameters: tuple[tuple[Mapping[str, float], ...], ...]
    intervals: tuple[tuple[Mapping[str, tuple[float, float]], ...], ...]
    rms: tuple[float, ...]
    noise: tuple[float, ...]
    warnings: tuple[Finding, ...]
    logs: tuple[tuple[Log, ...], ...]
    predicted: tuple[Array, ...]
    outliers: tuple[Array, ...]
    _elements: tuple[tuple[Fit, ...], ...] | None = None

    __iter__ = None  # it has an index, but is no sequence

    def __getitem__(self, key: tuple[int | str, int | str]) -> Fit:
        if not (isinstance(key, tuple) and len(key) == 2):
            raise TypeError("give an output and an input, by index or by name, as in fit[0, 1]")
        if self._elements is None:
            raise ValueError(
                "this MatrixFit was built by hand or by an earlier release, and lacks the evidence "
                "for its elements; fit the test again"
            )
        row, column = _index(key[0], self.outputs, "output"), _index(key[1], self.inputs, "input")
        return self._elements[row][column]

    def plants(self, count: int | None = 8) -> list[DelayMatrix]:
        """Return the model, then matrices that the data cannot rule out.

        Each element is one of its own plausible models, with the allowance for the sampling time.

        Parameters
        ----------
        count : int or None
            How many at most, besides the model. None gives all that `recommend` designs for.

        Returns
        -------
        list of DelayMatrix
            The model first, and then the others.
        """
        likeliest, *others = plausible_matrices(self)
        most = None if count is None else check.whole(count, "count", 0, 10**6)
        plants = [matrix_for_tuning(self)[0]]
        for models in [*others, likeliest][:most]:
            rows = [
                [with_added_delay(DelaySystem(m.ratio()), logs[0].sample_time / 2) for m in row]
                for row, logs in zip(models, self.logs, strict=True)
            ]
            plants.append(named_matrix(rows, self.inputs, self.outputs))
        return plants

    def plot(self, ax: Any = None) -> Any:
        """Draw each output with its model, and below them each input; return the lines.

        Parameters
        ----------
        ax : matplotlib axes, one for each output and input, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        dict
            The lines that were drawn, in a list under each name.
        """
        from ...plots import fit_plot

        return fit_plot(self, ax)

    def to_pandas(self) -> Any:
        """Return a DataFrame by output, input and parameter: "kind", "value", "low" and "high".

        Returns
        -------
        pandas.DataFrame
            One row for each parameter of each element.
        """
        rows = [
            (output, input, name, self.kinds[i][j], value, *self.intervals[i][j][name])
            for i, output in enumerate(self.outputs)
            for j, input in enumerate(self.inputs)
            for name, value in self.parameters[i][j].items()
        ]
        index = ["output", "input", "parameter"]
        return data_frame(rows, columns=[*index, "kind", "value", "low", "high"]).set_index(index)

    def _lines(self) -> list[str]:
        lines = []
        for i, output in enumerate(self.outputs):
            lines.append(f"{output}: rms {self.rms[i]:.5g}, noise {self.noise[i]:.3g}")
            for j, input in enumerate(self.inputs):
                kind, parameters = self.kinds[i][j], self.parameters[i][j]
                model = "" if kind == ZERO else f": {self.plant[i, j]}"
                lines.append(f"  from {input}, {kind}{model}")
                own = parameter_lines(parameters, self.intervals[i][j])
                lines += [f"    {line}" for line in own]
        return lines

    def __repr__(self) -> str:
        signals = f"from {', '.join(self.inputs)} to {', '.join(self.outputs)}"
        return f"<MatrixFit {signals}{count_of(self.warnings)}>"


def _index(key: int | str, names: Sequence[str], role: str) -> int:
    if isinstance(key, str):
        return names.index(check.choice(key.replace(".", "_"), role, names))
    return check.whole(key, f"the {role}'s index", -len(names), len(names) - 1)


def named_matrix(
    elements: list[list[Any]], inputs: Sequence[str], outputs: Sequence[str]
) -> DelayMatrix:
    return matrix(elements, inputs=list(inputs), outputs=list(outputs))


def with_inputs(fit: MatrixFit, inputs: Sequence[int]) -> MatrixFit:
    """The same fit, with its inputs in this order."""
    tables: dict[str, Any] = {
        name: tuple(tuple(row[j] for j in inputs) for row in table)
        for name in ("kinds", "parameters", "intervals", "logs", "_elements")
        if (table := getattr(fit, name))
    }
    names = tuple(fit.inputs[j] for j in inputs)
    return replace(fit, plant=fit.plant[:, list(inputs)], inputs=names, **tables)


def _plausible_models(fit: Fit, is_coupling: bool) -> list[Model]:
    """The models of one element, the likeliest first, each with a delay that the rows can show."""
    first, *others = evidence_of(fit).models
    # An output that integrates does so for every input, so no one element alone becomes a lag.
    others = [m for m in others if m.integrators >= first.integrators]
    if is_coupling:
        longest = max(_SLOWEST_COUPLING * first.lag, float(np.ptp(fit.log.time)))
        others = [m for m in others if m.integrators == first.integrators and m.lag <= longest]
        others = others[:_MODELS_OF_A_COUPLING]
    return [replace(m, delay=resolvable_delay(m.delay, fit.log)) for m in (first, *others)]


def plausible_matrices(fit: MatrixFit) -> list[list[list[Model]]]:
    """The matrices that a design must suit, the likeliest first, without the hold.

    All combinations would be too many. So each element goes through its models in an order of its
    own, as in a Latin hypercube.
    """
    rows, columns = range(len(fit.outputs)), range(len(fit.inputs))
    models = {(i, j): _plausible_models(fit[i, j], i != j) for i in rows for j in columns}
    count, random = max(_LEAST_MATRICES, *map(len, models.values())), np.random.default_rng(0)
    orders = {key: [0, *random.permutation(count) % len(own)] for key, own in models.items()}
    return [
        [[models[i, j][orders[i, j][number]] for j in columns] for i in rows]
        for number in range(count + 1)
    ]


def matrix_for_tuning(
    fit: MatrixFit, sample_time: float | None = None, late: float = 0.0
) -> tuple[DelayMatrix, Finding]:
    """The matrix with the allowance for sampling in each element, and a note that says so.

    The controller runs every `sample_time`, or else as the log does, and its output is `late`.
    """
    steps = [sample_time or logs[0].sample_time for logs in fit.logs]
    elements: list[list[Any]] = [[0.0] * len(fit.inputs) for _ in fit.outputs]
    raises = []
    for i, j in np.ndindex(fit.plant.shape):
        if (delay := fit.parameters[i][j].get("delay")) is not None:
            raises.append(resolvable_delay(delay, fit.logs[i][j]) + steps[i] / 2 - delay)
            elements[i][j] = with_added_delay(fit.plant[i, j], raises[-1] + late)
    note = f"each delay was raised by {_span(raises)}, to allow for sampling every {_span(steps)}"
    return named_matrix(elements, fit.inputs, fit.outputs), Finding(note, "hold", "note")


def _span(values: list[float]) -> str:
    ends = (min(values, default=0.0), max(values, default=0.0))
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in ends))
