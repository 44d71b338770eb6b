"""A network behind zero-order holds, as a discrete state space that is exact at the samples.

With no delay in a loop, the internal delays can be substituted out:

    [x'; y](t) = Σ M_δ [x; u](t - δ).

A state that is read after a delay δ is a *copy*, which obeys the same equation shifted by δ. The
copies together are an ordinary state space with delayed inputs, which a matrix exponential carries
across any part of a sample. A copy's value at a sample is in turn carried from an earlier sample.
So the model holds each state once, and all else in it is memory: a second copy of an integrator or
an unstable pole would be a mode that no controller can move.

Times are in samples here.
"""

from collections import defaultdict
from functools import cache

import control as ct
import numpy as np
from scipy.sparse import csgraph

from .._support import Array, Refusal
from ..systems import Network
from ._held_plant import HeldOutput, HeldPlant, SamplingError, in_samples

# The matrices are dense, so this many states take 70 MB.
MAX_STATES = 3000
# Each group of coupled states needs exponentials of a matrix of its copies and delayed inputs.
_MOST_COPIES = 500
# Delays that agree to this many decimals of a sample are one.
_DECIMALS = 12

_Delayed = dict[float, Array]  # from a delay to the weights of [x; u] that long ago
_Past = dict[int, Array]  # the same, for whole samples


class TooManyPathsError(Refusal):
    """A system needs more than `_MOST_COPIES` copies."""

    code = "too-many-paths"


def require_states(count: int) -> None:
    if count > MAX_STATES:
        raise SamplingError(
            f"the discrete model needs {count} states to remember its delays, and the limit is "
            f"{MAX_STATES}; sample more slowly, or discretise its channels sys[i, j] one by one"
        )


def _require_copies(count: int) -> None:
    if count > _MOST_COPIES:
        raise TooManyPathsError(
            "the system has too many paths with different delays for an exact zero-order-hold "
            'model; discretise its parts one by one, or use method="tustin"'
        )


def _without_internal_delays(opened: ct.StateSpace, delays: Array, step: float) -> _Delayed:
    """Return the matrices M_δ of the module's equation, by their delay."""
    order, count = len(opened.A), delays.size
    sources, outputs = np.split(np.hstack([opened.C, opened.D]), [count])
    whole = np.vstack([step * np.hstack([opened.A, opened.B]), outputs])
    terms: _Delayed = defaultdict(lambda: np.zeros((len(whole), whole.shape[1] - count)))
    pending = {0.0: whole}
    # No path passes a delay twice, so what is left after these rounds is rounding.
    for _ in range(count + 1):
        earlier: _Delayed = defaultdict(lambda: np.zeros_like(whole))
        for delay, weights in pending.items():
            terms[delay] += np.delete(weights, np.s_[order : order + count], axis=1)
            for k in np.flatnonzero(weights[:, order : order + count].any(axis=0)):
                total = round(delay + delays[k] / step, _DECIMALS)
                earlier[total] += np.outer(weights[:, order + k], sources[k])
            _require_copies(len(earlier))
        pending = earlier
    return terms


class _Samples:
    """Signals at any time, as weights of the states and the inputs at earlier samples."""

    def __init__(self, order: int, terms: _Delayed) -> None:
        self._order, self._width = order, terms[0.0].shape[1]
        self._summands: list[list[tuple[int, float, float]]] = [[] for _ in terms[0.0]]
        for delay, weights in terms.items():
            for row, column in np.argwhere(weights).tolist():
                self._summands[row].append((column, delay, weights[row, column]))
        coupled = terms[0.0][:order, :order] != 0
        self._groups = csgraph.connected_components(coupled, connection="strong")[1]
        self._carried = cache(self._carry)

    def next_state(self, index: int, part: float = 1.0) -> _Past:
        """Return a state, this `part` of a sample later."""
        return self._carried(self._groups[index], part)[index]

    def output(self, index: int) -> _Past:
        return self._sum(self._summands[self._order + index])

    def with_copies(self, index: int) -> HeldOutput:
        """Return an output in continuous time, with the delayed states that it reads."""
        weights = {(source, delay): w for source, delay, w in self._summands[self._order + index]}
        signals, matrix = self._copies(list(weights))
        count, row = len(matrix), np.array([weights.get(signal, 0.0) for signal in signals])
        delays = np.array([delay for _, delay in signals[count:]])
        plant = HeldPlant(matrix[:, :count], matrix[:, count:], row[count:], delays)
        inputs = [source - self._order for source, _ in signals[count:]]
        return HeldOutput(plant, row[:count], inputs, signals[:count])

    def _sum(self, summands: list[tuple[int, float, float]]) -> _Past:
        """Return a sum of states and inputs, each with its delay and its weight."""
        total: _Past = defaultdict(lambda: np.zeros(self._width))
        for index, delay, weight in summands:
            whole, part = in_samples(delay, 1.0)
            if not part or index >= self._order:
                total[whole + bool(part)][index] += weight
            else:
                for lag, weights in self.next_state(index, round(1 - part, _DECIMALS)).items():
                    total[lag + whole + 1] += weight * weights
        return total

    def _copies(self, wanted: list[tuple[int, float]]) -> tuple[list[tuple[int, float]], Array]:
        """Return these delayed signals and all that drives them, inputs last; and [A, B]."""
        signals = list(wanted)
        place, entries = {signal: k for k, signal in enumerate(signals)}, []
        for row, (index, own_delay) in enumerate(signals):
            for source, delay, weight in self._summands[index] if index < self._order else ():
                signal = source, round(own_delay + delay, _DECIMALS)
                if signal not in place:
                    place[signal] = len(signals)
                    signals.append(signal)
                entries.append((row, place[signal], weight))
            _require_copies(len(signals))
        matrix = np.zeros((len(signals),) * 2)
        for row, column, weight in entries:
            matrix[row, column] += weight
        states = [k for k, (index, _) in enumerate(signals) if index < self._order]
        ordered = states + [k for k, (index, _) in enumerate(signals) if index >= self._order]
        return [signals[k] for k in ordered], matrix[np.ix_(states, ordered)]

    def _carry(self, group: int, span: float) -> dict[int, _Past]:
        members = np.flatnonzero(self._groups == group).tolist()
        signals, matrix = self._copies([(index, 0.0) for index in members])
        count = len(matrix)
        plant = HeldPlant(matrix[:, :count], matrix[:, count:], np.zeros(0), np.zeros(0))
        across = plant.across(np.array([span]))[0]
        summands = [(*signal, across[:, k]) for k, signal in enumerate(signals)]
        for k, (index, delay) in enumerate(signals[count:], count):
            whole, part = in_samples(delay, 1.0)
            if 0 < part < span:  # the delayed input takes its next value on the way
                own = plant._replace(b=matrix[:, [k]])
                late = own.across(np.array([span - part]))[0, :, count]
                summands += [(index, whole, late), (index, delay, -late)]
        return {
            member: self._sum([(index, delay, weights[row]) for index, delay, weights in summands])
            for row, member in enumerate(members)
        }


def _with_memory(order: int, width: int, rows: list[_Past], step: float) -> ct.StateSpace:
    """Return the state space of `rows`, the next states and the outputs, with their memory."""
    waits = [0] * order + [min(row, default=0) for row in rows[order:]]
    depths = np.zeros(width, dtype=int)
    for row, wait in zip(rows, waits, strict=True):
        for lag, weights in row.items():
            depths[weights != 0] = np.maximum(depths[weights != 0], lag - wait)
    size = order + int(depths.sum()) + sum(waits)
    require_states(size)
    whole = np.zeros((size + len(rows) - order, size + width - order))
    # For each of [x; u], its columns at each lag. Every stored value moves on by one place.
    columns, free = [], order
    for index, depth in enumerate(depths.tolist()):
        own = [index if index < order else size + index - order, *range(free, free + depth)]
        whole[own[1:], own[:-1]] = 1
        columns.append(own)
        free += depth
    for index, (row, wait) in enumerate(zip(rows, waits, strict=True)):
        own = [*range(free, free + wait), index if index < order else size + index - order]
        whole[own[1:], own[:-1]] = 1
        free += wait
        for lag, weights in row.items():
            for source in np.flatnonzero(weights):
                whole[own[0], columns[source][lag - wait]] = weights[source]
    top, bottom = whole[:size], whole[size:]
    return ct.StateSpace(top[:, :size], top[:, size:], bottom[:, :size], bottom[:, size:], step)


def opened_at_delays(network: Network) -> tuple[ct.StateSpace, Array, Array, float]:
    """Return a state space whose first outputs come back to its first inputs, after these delays.

    Then the excess of each output of the network, and the rate, as in its realisation.
    """
    found = network.realisation()
    outputs = list(range(found.remembered, found.remembered + network.shape[0]))
    rows = [*found.sources, *outputs]
    opened = ct.StateSpace(found.a, found.b, found.c[rows], found.d[rows], 0)
    return opened, found.delays, found.excess[outputs], found.rate


def held_network(network: Network, step: float) -> ct.StateSpace:
    """Return the discrete model of a network with no delay in a loop, its own states first."""
    opened, delays, excess, _ = opened_at_delays(network)
    if excess.any():
        raise SamplingError("the system has more zeros than poles; add a derivative filter")
    if not delays.size:
        return opened.sample(step, copy_names=False)
    order, (outputs, inputs) = len(opened.A), network.shape
    samples = _Samples(order, _without_internal_delays(opened, delays, step))
    rows = [*map(samples.next_state, range(order)), *map(samples.output, range(outputs))]
    return _with_memory(order, order + inputs, rows, step)


def held_outputs(network: Network, step: float) -> list[HeldOutput]:
    """Return each output of a network with no delay in a loop."""
    opened, delays, excess, _ = opened_at_delays(network)
    if excess.any():
        raise SamplingError("the plant has more zeros than poles; add a lag to those elements")
    samples = _Samples(len(opened.A), _without_internal_delays(opened, delays, step))
    return [samples.with_copies(index) for index in range(network.shape[0])]
