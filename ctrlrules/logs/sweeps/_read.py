"""`read_frd`: an analyser's export as a frequency response, with a report of what was taken."""

from typing import Any

from ..._support import activity
from ...systems import MeasuredResponse
from .._read import read
from ._assemble import assemble_sweep, trace_keys
from ._request import SweepReading, Wanted


def read_frd(
    source: Any,
    frequency: str | int | None = None,
    magnitude: str | int | None = None,
    phase: str | int | None = None,
    real: str | int | None = None,
    imag: str | int | None = None,
    frequency_unit: str | None = None,
    inverted: bool | None = None,
    *,
    trace: str | int | None = None,
    magnitude_unit: str | None = None,
    phase_unit: str | None = None,
    unstable_poles: int = 0,
    decimal: str | None = None,
    sheet: str | None = None,
) -> MeasuredResponse:
    """Read a measured frequency response from a file or from a table in memory.

    The columns and their units are found from the header, and else from Bode's gain-phase
    relation. Print the result to see what was taken. Where something is in doubt, one `ValueError`
    asks for all of it, and ends with its best guess. The limit is 1 000 000 rows.

    Parameters
    ----------
    source : str, path, open file, DataFrame, mapping of columns or 2-D array
        Any kind of file or table that `read_log` takes, with one row for each frequency. A column
        may hold complex numbers.
    frequency, magnitude, phase, real, imag : str or int, optional
        The columns, by name or by number from 1. The phase may be wrapped or not.
    frequency_unit : str, optional
        "Hz", "kHz", "MHz", "GHz", "mHz", "rad/s", "krad/s", "rad/min", "rad/h" or "rpm", if the
        header does not say.
    inverted : bool, optional
        Whether the file holds -L, as it does for a loop that was measured by injection. By default
        that is told from the slope and the phase at low frequency. Give False for a plant with a
        negative gain.
    trace : str or int, optional
        The response to take from several, by name or by number from 1. By default it is the one
        whose name says that it is the loop.
    magnitude_unit : {"dB", "factor"}, optional
        The unit of the magnitude, if neither the header nor the data show it.
    phase_unit : {"deg", "rad"}, optional
        The unit of the phase, likewise.
    unstable_poles : int
        How many poles of the measured system lie in the right half-plane.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    sheet : str, optional
        The sheet of a workbook, if there are several.

    Returns
    -------
    MeasuredResponse
        A `control.FrequencyResponseData` in rad/s, of L and not of -L. Its `warnings` say what was
        taken.

    See Also
    --------
    margins : The verdict and the margins of a measured loop gain.
    read_log : Read a test in time.

    Examples
    --------
    >>> hertz = np.geomspace(10, 1e4, 31)
    >>> table = {"f (Hz)": hertz, "gain (dB)": 60 - 20 * np.log10(hertz), "deg": 90 - hertz / 100}
    >>> data = cr.read_frd(table)
    >>> data
    <MeasuredResponse: 31 points from 62.83 to 6.283e+04 rad/s>
    >>> [each.code for each in data.warnings]
    ['sweep-reading', 'inverted', 'loop-gain']
    """
    return read_sweep(
        source,
        None,
        frequency=frequency,
        magnitude=magnitude,
        phase=phase,
        real=real,
        imag=imag,
        frequency_unit=frequency_unit,
        inverted=inverted,
        trace=trace,
        magnitude_unit=magnitude_unit,
        phase_unit=phase_unit,
        unstable_poles=unstable_poles,
        decimal=decimal,
        sheet=sheet,
    )


@activity.shown("reading the sweep")
def read_sweep(source: Any, wanted: Wanted, **choices: Any) -> MeasuredResponse:
    """Return `read_frd` for a caller that needs the "loop" or the "plant".

    That decides between traces, and about a negative gain. A loop gain is returned even where the
    plant is wanted, with the finding "loop-gain". `source` may be that of a `SweepFoundError`.
    """
    return read(source, SweepReading(wanted=wanted, **choices), assemble_sweep)


def trace_names(
    source: Any, sheet: str | None = None, decimal: str | None = None
) -> list[str | int]:
    """Return what `trace` takes for each response in a source."""
    return read(source, SweepReading(sheet=sheet, decimal=decimal), trace_keys)
