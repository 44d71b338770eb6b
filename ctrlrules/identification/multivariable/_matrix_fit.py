"""`MatrixFit`: a fitted transfer matrix, and the plant that a design takes from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..._support import Array, Finding, count_of, data_frame
from ...logs import Log
from ...systems import DelayMatrix, matrix
from .._fit import FitResult, parameter_lines, resolvable_delay
from ..kinds import standard_plant

# The kind of an element whose input has no effect on its output.
ZERO = "zero"


@dataclass(frozen=True, eq=False, repr=False)
class MatrixFit(FitResult):
    """A transfer matrix fitted to a test of several inputs or outputs.

    What belongs to an element is indexed ``[i][j]``, for output i and input j.

    Attributes
    ----------
    plant : DelayMatrix
        ``plant[i, j]`` is one element.
    inputs, outputs : tuple of str
        The names of the signals. A full stop in a column's name becomes an underscore.
    kinds : str, for each element
        "fopdt", "sopdt", "ipdt", "ifopdt", or "zero" where the test shows no effect.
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
                model = "" if kind == ZERO else f": {standard_plant(kind, parameters)}"
                lines.append(f"  from {input}, {kind}{model}")
                own = parameter_lines(parameters, self.intervals[i][j])
                lines += [f"    {line}" for line in own]
        return lines

    def __repr__(self) -> str:
        signals = f"from {', '.join(self.inputs)} to {', '.join(self.outputs)}"
        return f"<MatrixFit {signals}{count_of(self.warnings)}>"


def standard_matrix(
    kinds: Sequence[Sequence[str]],
    parameters: Sequence[Sequence[Mapping[str, float]]],
    inputs: Sequence[str],
    outputs: Sequence[str],
) -> DelayMatrix:
    elements = [
        [0.0 if kind == ZERO else standard_plant(kind, own) for kind, own in zip(*row, strict=True)]
        for row in zip(kinds, parameters, strict=True)
    ]
    return matrix(elements, inputs=list(inputs), outputs=list(outputs))


def matrix_for_tuning(fit: MatrixFit) -> tuple[DelayMatrix, Finding]:
    """The matrix with the allowance for sampling in each element, and a note that says so."""
    parameters, raises = [[dict(own) for own in row] for row in fit.parameters], []
    for row, logs in zip(parameters, fit.logs, strict=True):
        for own in (own for own in row if "delay" in own):
            delay = resolvable_delay(own["delay"], logs[0]) + logs[0].sample_time / 2
            raises.append(delay - own["delay"])
            own["delay"] = delay
    steps = [logs[0].sample_time for logs in fit.logs]
    note = f"each delay was raised by {_span(raises)}, to allow for sampling every {_span(steps)}"
    plant = standard_matrix(fit.kinds, parameters, fit.inputs, fit.outputs)
    return plant, Finding(note, "hold", "note")


def _span(values: list[float]) -> str:
    ends = (min(values, default=0.0), max(values, default=0.0))
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in ends))
