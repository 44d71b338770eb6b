"""Where to begin the least squares: a grid of lags, each with its best delay by correlation."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import fft

from ..._support import TINY, Array
from ..kinds import Kind
from ._data import Data
from ._noise import geometric_series
from ._regression import Form, NuisanceTerms, columns

# Neighbouring lags of the grid differ by this factor.
_LAG_STEP = 1.7
# The delay is sought in this share of the time that the test gave the plant to answer.
_LATEST = 0.9
# After a move before the first row, it is sought up to this many times the length of the rows.
_MOST_LENGTHS = 10


class _View:
    """An output, less what any combination of the rows `others` explains.

    The responses that it is compared with begin `lead` points before it.
    """

    def __init__(self, others: Array, output: Array, lead: int) -> None:
        basis = np.linalg.qr(others.T)[0].T
        rest = output - basis.T @ (basis @ output)
        self._lead, self._size = lead, fft.next_fast_len(2 * output.size + lead, real=True)
        self._spectra = fft.rfft(np.vstack([rest, basis]), self._size)
        self._misfit = rest @ rest

    def misfits(self, response: Array, delays: int) -> Array:
        """For each shift of `response`, the least sum of squares with the others beside it."""
        spectra = self._spectra * fft.rfft(response, self._size).conj()
        shifts, sums = np.arange(delays) - self._lead, np.append(0.0, np.cumsum(response**2))
        products = fft.irfft(spectra, self._size)[:, shifts]
        energy = sums[::-1][:delays] - sums[np.maximum(-shifts, 0)]
        own = np.maximum(energy - (products[1:] ** 2).sum(axis=0), 1e-10 * energy[0] + TINY)
        return self._misfit - products[0] ** 2 / own


def starts(
    data: Data, kind: type[Kind], others: Iterable[Array] = (), latest: float = math.inf
) -> list[Array]:
    """The best shapes under three views of the test, since each is blind to some faults.

    The views are the plain output; the output with a drift and a start that is not at rest; and
    its changes from row to row, in which a wandering load hardly shows.

    The rows of `others` span what other inputs may add to the output. No delay passes `latest`.
    """
    count = min(max(round(data.time[-1] / data.step) + 1, 64), 4 * data.time.size + 64)
    time = np.linspace(0, data.time[-1], count)
    output = data.at(time).output
    changes = np.diff(output, prepend=output[0])
    latest = min(data.latest_delay, latest, _MOST_LENGTHS * time[-1])
    delays = max(int(_LATEST * latest / time[1]), 1)
    lead = delays if data.earlier else 0
    longer = data.at(np.append(time[1] * np.arange(-lead, 0), time))
    known = np.array([np.ones(count), *(np.interp(time, data.time, row) for row in others)])
    known_changes = np.vstack([known[0], np.diff(known[1:], prepend=known[1:, :1])])
    plain, by_changes = _View(known, output, lead), _View(known_changes, changes, lead)
    lags = geometric_series(data.step / 2, 3 * data.time[-1], _LAG_STEP)
    grid, misfits = kind.grid(lags.tolist(), data), []
    for each in grid:
        rows = columns(longer, Form(kind), NuisanceTerms.START | NuisanceTerms.DRIFT, each.shape)
        nuisance_rows = rows[1 + bool(kind.integrators) :, lead:]
        unsettled = _View(np.vstack([known, nuisance_rows]), output, lead)
        views = (plain, rows[0]), (unsettled, rows[0]), (by_changes, np.diff(rows[0], prepend=0.0))
        misfits.append([view.misfits(response, delays) for view, response in views])
    found = {}
    # Earlier steps may fit as well as those in the rows, so the late delays get their own starts.
    edges = dict.fromkeys([0, math.ceil(min(data.late_delay / time[1], delays)), delays])
    for whole in np.swapaxes(misfits, 0, 1):
        for first, after in itertools.pairwise(edges):
            table = whole[:, first:after]
            row, shift = np.add(np.unravel_index(table.argmin(), table.shape), (0, first))
            # Half a row on, the search starts between two of the kinks that sampling leaves.
            found[row, shift] = replace(grid[row], delay=shift * time[1] + time[1] / 2).shape
    return list(found.values())
