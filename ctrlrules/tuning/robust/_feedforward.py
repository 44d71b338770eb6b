"""Feedforward from measured disturbances: a lead-lag with delay that can be built, and that helps.

It is the lead-lag of `_lead_lag`, for the error S (Gd + G F) d that is left while the feedback runs
too. It keeps within the limit on noise, and must do no harm on any plausible model.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._support import Array, Finding
from ...analysis import response_at
from ...identification import Fit, evidence_of, loads_of
from ...loops import PID, pid_response
from ...systems import DelaySystem, Ratio, exact
from .._process import Process
from ._lead_lag import KICK, LeadLagProblem

# A compensator is offered if it brings the squared error down to this share on the fitted models,
# and raises it on no plausible pair of them. Otherwise these weaker shares of it are tried.
_HELPS, _SHARES = 0.8, (1.0, 0.75, 0.5)
# The ideal compensator's gain matters up to this many times the loop's bandwidth.
_BANDWIDTHS = 3.0
# The disturbance's noise may use what the feedback leaves of the actuator's limit, and at least
# this share of it, which raises the sum by an eighth.
_LEAST_OF_NOISE = 0.5
# The error counts down to this share of 1/(delay + ti), where integral action has removed it.
_BELOW_LOOP = 0.1
_FREQUENCIES, _DELAYS, _LAGS = 300, 24, 40
# The median size of the second difference of white noise, in standard deviations of that noise.
_MEDIAN_BEND = 0.6745 * math.sqrt(6)
# A path with a delay of more than this share of the test may answer the wrong move of its load.
_LATEST = 0.25
_IN_DOUBT = (
    "its path is so uncertain that feedforward could do harm; look at the plot of the fit, or log "
    "larger moves of it"
)


class _Path:
    """One disturbance and the loop, from the slowest frequency of the test to the fastest."""

    def __init__(self, process: Process, pid: PID, load: Fit, used: float) -> None:
        spec, log = process.spec, load.log
        assert spec.sample_time
        self.step, self.plant, self.load = spec.sample_time, process.ratio, exact(load.plant)
        top = math.pi / self.step
        low = min(1 / np.ptp(log.time), top / 100, _BELOW_LOOP / (self.plant.delay + pid.ti))
        self.omega = omega = np.geomspace(low, top, _FREQUENCIES)
        # Each fitted model is driven by held values, which act half a sample late.
        held, logged = (np.exp(-0.5j * omega * each) for each in (self.step, log.sample_time))
        others = [response_at(each, omega) * held for each in spec.plants]
        self.plants = np.array([response_at(self.plant, omega), *others])
        self.models = models = evidence_of(load).models
        paths = self.load, *(model.ratio() for model in models)
        self.paths = np.array([response_at(each, omega) * logged for each in paths])
        self.sensitivity = 1 / np.abs(1 + self.plants * pid_response(pid, 1j * omega))
        self.weights = self.sensitivity**2 / omega  # for a step of d, on a logarithmic grid
        self.noise = float(np.median(np.abs(np.diff(log.input, 2)))) / _MEDIAN_BEND
        limit = spec.most_actuator_noise
        self.most_noise = math.sqrt(max(limit**2 - used**2, (_LEAST_OF_NOISE * limit) ** 2))

    def errors(self, compensator: Array) -> Array:
        """The squared error over that of the feedback alone, for each plant and each path."""
        left = np.abs(self.paths + (self.plants * compensator)[:, None]) ** 2
        alone = self.weights @ (np.abs(self.paths) ** 2).T
        return np.einsum("ijw,iw->ij", left, self.weights) / alone

    def _most_gain(self) -> float:
        bandwidth = self.omega[np.argmax(self.sensitivity[0] >= 1)]
        ideal = np.abs(self.paths[0] / self.plants[0])[self.omega <= _BANDWIDTHS * bandwidth]
        return KICK * float(ideal.max())

    def _grid(self) -> tuple[Array, Array]:
        """The delays and lags to try, among them those of the ideal compensator."""
        spare, lag = self.load.delay - self.plant.delay + self.step / 2, self.models[0].lag
        longest = 1 / self.omega[0]
        delays = np.linspace(0, max(spare + min(lag, longest) / 2, 0), _DELAYS)
        lags = np.geomspace(self.step, longest, _LAGS)
        return np.append(delays, max(spare, 0)), np.append(lags, np.clip(lag, self.step, longest))

    def best(self, least: float, greatest: float) -> Ratio | None:
        """The compensator with the least error within the noise limit, and k0 in this range."""
        noise = self.most_noise / self.noise if self.noise else math.inf
        problem = LeadLagProblem(
            self.omega, self.weights[0], self.plants[0], self.paths[0], self._most_gain(), noise
        )
        found = problem.best(*self._grid(), least, greatest)
        return None if found is None else found.ratio()

    def compensators(self) -> Iterator[Ratio]:
        """Those to try in turn. The first cancels the disturbance at rest, where a gain can."""
        ideal = (self.load / self.plant).reduced()
        gain = -ideal.static_gain() if ideal.integrators <= 0 else -ideal.series(1)[0] * math.inf
        ranges = [(gain, gain)] * math.isfinite(gain) + [(min(gain, 0.0), max(gain, 0.0))]
        tried = (self.best(*each) for each in ranges)
        found = [each for each in tried if each is not None and not each.is_zero]
        return (each.scaled(share) for share in _SHARES for each in found)


def feedforward(
    process: Process, pid: PID, actuator_noise: float
) -> tuple[dict[str, DelaySystem], list[Finding]]:
    """The compensator of each disturbance that should have one, and a note on each of the rest.

    `actuator_noise` is what the feedback causes already.
    """
    found, notes = {}, []
    for name, load in (loads_of(process.fit) if process.fit else {}).items():
        path = _Path(process, pid, load, actuator_noise)
        why = "its effect comes too soon, or its noise is too large, for feedforward to help"
        is_late = load.parameters["delay"] > _LATEST * np.ptp(load.log.time)
        if is_in_doubt := is_late or bool(evidence_of(load).objection):
            why = _IN_DOUBT
        for each in () if is_in_doubt else path.compensators():
            errors = path.errors(response_at(each, path.omega))
            if errors[0, 0] <= _HELPS and errors.max() <= 1:
                found[name] = DelaySystem(each)
                break
            if errors[0, 0] <= _HELPS:
                why = _IN_DOUBT
        else:
            notes.append(Finding(f"no feedforward from {name!r}: {why}", "no-feedforward", "note"))
    return found, notes
