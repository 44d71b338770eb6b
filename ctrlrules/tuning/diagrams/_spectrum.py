"""The cost of any diagram, estimated from the spectra of its errors by an inverse FFT.

The method is that of `optimal/_load_spectrum.py`. One period and one rate serve all the trials
around an origin, so that the estimate is a smooth function of the parameters.
"""

import math

import numpy as np

from ..._support import Array
from ..optimal._limits import RESPONSES
from ..optimal._load_spectrum import absolute_area, harmonic_weights
from ._on_grid import DiagramsOnGrid, Wiring, forms_of
from ._problem import LoopProblem

# Each index is the integral of |t**first error|**second.
_POWERS = {"iae": (0, 1), "ise": (0, 2), "itae": (1, 1), "iste": (1, 2), "ist2e": (2, 2)}
# The size of an error's spectrum is about the area that its detail at that frequency adds. The
# harmonics reach to this multiple of the last frequency where it has this share of its peak.
_BEYOND_DETAIL, _DETAIL = 2.0, 2e-3
# The first period is this many radians at the spectrum's peak, and this many of the longest delay.
_RADIANS, _DELAYS = 30.0, 8
# The period is long enough if its third quarter holds at most this share of the index.
_LATE_SHARE = 2e-3
# Beyond the larger number of samples, a simulation is as quick.
_FEWEST_SAMPLES, _MOST_SAMPLES = 2**9, 2**17
# The spectrum is finite at zero frequency, but a block's is not. This share of the lowest harmonic
# stands in. Only the real part counts, whose error goes as the square of the share.
_NEARLY_ZERO = 1e-3


def _errors(problem: LoopProblem, blocks: Wiring, grid: DiagramsOnGrid, response: str) -> Array:
    """Return s times the spectrum of each scaled error, with a row for each output and step."""
    roles = problem.roles
    if response == "load":
        errors, steps = grid.closed(blocks, roles.y, roles.d), roles.input_scales
    else:
        errors = np.eye(len(roles.r))[..., None] - grid.closed(blocks, roles.y, roles.r)
        steps = roles.output_scales
    sizes = np.divide.outer(steps, roles.output_scales).T
    return (sizes[..., None] * errors).reshape(-1, grid.omega.size)


class _Series:
    """The index after one kind of step, from a Fourier series of this period and size."""

    def __init__(self, problem: LoopProblem, response: str, period: float, size: int) -> None:
        self._problem, self._response, self._step = problem, response, period / size
        omega = 2 * np.pi / period * np.maximum(np.arange(size // 2 + 1), _NEARLY_ZERO)
        self._grid = DiagramsOnGrid(omega)
        self._drive = harmonic_weights(size) / (1j * omega * self._step)
        # The end of the period holds the ripple from just before the step.
        times = self._step * ((np.arange(size) + size // 8) % size - size // 8)
        time_power, self._power = _POWERS.get(problem.objective, (0, 1))
        self._weight = np.abs(times) ** time_power

    def integrands(self, blocks: Wiring) -> Array:
        spectra = self._drive * _errors(self._problem, blocks, self._grid, self._response)
        samples = np.fft.irfft(spectra)
        # An offset makes the first term imaginary and huge.
        samples[np.abs(spectra[:, 0].imag) > np.abs(samples).sum(axis=1)] = math.inf
        return self._step * (self._weight * samples) ** self._power

    def index(self, blocks: Wiring) -> float:
        if self._problem.objective == "ki":
            return float(np.abs(self.integrands(blocks).sum(axis=1)).sum())
        return sum(map(absolute_area, self.integrands(blocks)))


def _series_for(
    problem: LoopProblem, blocks: Wiring, grid: DiagramsOnGrid, response: str
) -> _Series | None:
    sizes = np.abs(_errors(problem, blocks, grid, response)).sum(axis=0) / grid.omega
    if not 0 < sizes.max() < math.inf:
        return None
    peak, detail = (grid.omega[sizes >= share * sizes.max()][-1] for share in (0.5, _DETAIL))
    delay = max((form.longest_delay for form in forms_of(blocks)), default=0.0)
    period = max(_RADIANS / peak, _DELAYS * delay)
    while (least := _BEYOND_DETAIL * detail * period / math.pi) <= _MOST_SAMPLES:
        size = max(2 ** math.ceil(math.log2(least)), _FEWEST_SAMPLES)
        series = _Series(problem, response, period, size)
        parts = np.abs(series.integrands(blocks)).sum(axis=0)
        if parts[size // 2 : 3 * size // 4].sum() <= _LATE_SHARE * parts.sum():
            return series
        period *= 2
    return None


class CostSpectrum:
    """The cost of loops that are like `origin`, whose errors `grid` resolves.

    It `is_usable` unless the index has a horizon, or would take too many samples.
    """

    def __init__(self, problem: LoopProblem, origin: Wiring, grid: DiagramsOnGrid) -> None:
        responses = RESPONSES[problem.response] if math.isinf(problem.horizon) else []
        found = [_series_for(problem, origin, grid, each) for each in responses]
        self._series = [each for each in found if each]
        self.is_usable = bool(found) and all(found)

    def cost(self, blocks: Wiring) -> float:
        cost = math.prod(each.index(blocks) for each in self._series) ** (1 / len(self._series))
        return float(cost) if math.isfinite(cost) else math.inf
