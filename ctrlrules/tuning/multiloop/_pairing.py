"""`pairing`: which input should control which output, judged by the steady state."""

import heapq
import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._support import Array, Finding, Refusal, as_findings, count_of, preformatted, wrapped
from ...identification import MatrixFit, with_inputs
from ._plant import Plant
from ._steady import SteadyGains

# A relative gain under this is what rounding left of zero.
_ZERO = 1e-10
# What a relative gain that is not positive adds to a pairing's score. No sum of logs comes near.
_NOT_POSITIVE = 1e4
# This much for each input that moves settles a tie in favour of the order given.
_MOVED = 1e-9
# So many pairings are tried for a positive index. Six loops have 720 in all.
_MOST_TRIED = 5000
# Below the first, the other loops more than double a loop's gain. Above the second, an error of a
# tenth in one gain can make the plant singular.
_SMALL, _LARGE = 0.5, 10.0


@dataclass(frozen=True, eq=False, repr=False)
class Pairing:
    """A choice of one input for each output.

    Attributes
    ----------
    inputs : tuple of int
        Output i is paired with input ``inputs[i]``, counted from 0.
    safe : bool
        Whether the steady state has nothing against it: its relative gains and its index are
        positive, and the plant is stable but for integrators. If not, no pairing found is safe.
    plant : DelayMatrix or MatrixFit
        The plant with its inputs in that order, for `tune`, `optimize` and `pid_loop`. A fit stays
        a fit, so that a design still has its warnings.
    relative_gains : tuple of float
        Those of the pairs.
    niederlinski : float
        The index of this pairing.
    rga : array
        The whole array, with the inputs in their first order.
    names : tuple of (str, str)
        The output and the input of each pair.
    warnings : tuple of Finding
        What speaks against the pairing.

    See Also
    --------
    pairing : Make one.
    """

    inputs: tuple[int, ...]
    safe: bool
    plant: Any
    relative_gains: tuple[float, ...]
    niederlinski: float
    rga: Array
    names: tuple[tuple[str, str], ...]
    warnings: tuple[Finding, ...]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, warnings=as_findings(state["warnings"]))

    def __str__(self) -> str:
        width = max(map(len, ("output", *itertools.chain(*self.names))))
        lines = [] if self.safe else ["NO PAIRING IS KNOWN TO BE SAFE. The least bad is:"]
        lines.append(f"{'output':{width}}  {'input':{width}}  relative gain")
        for (output, source), gain in zip(self.names, self.relative_gains, strict=True):
            lines.append(f"{output:{width}}  {source:{width}}  {gain:13.4g}")
        lines.append(f"Niederlinski index {self.niederlinski:.4g}")
        return "\n".join(lines + [wrapped(f"warning: {warning}") for warning in self.warnings])

    def __repr__(self) -> str:
        pairs = ", ".join(f"{output} by {source}" for output, source in self.names)
        return f"<Pairing {pairs}{'' if self.safe else ', NOT SAFE'}{count_of(self.warnings)}>"

    def _repr_html_(self) -> str:
        return preformatted(self)


def _by_rising_score(scores: Array) -> Iterator[list[int]]:
    """Every assignment with a finite sum, by Murty's method."""
    waiting: list[tuple[float, list[int], Array]] = []

    def offer(table: Array) -> None:
        with suppress(ValueError):  # it has no finite assignment
            rows, columns = linear_sum_assignment(table)
            heapq.heappush(waiting, (table[rows, columns].sum(), columns.tolist(), table))

    offer(scores.copy())
    while waiting:
        _, columns, table = heapq.heappop(waiting)
        yield columns
        for row, column in enumerate(columns[:-1]):
            without = table.copy()
            without[row, column] = np.inf
            offer(without)
            table[row, np.arange(len(table)) != column] = np.inf


def best_inputs(steady: SteadyGains) -> list[int] | None:
    """Return the pairing with a positive index whose relative gains are nearest to 1."""
    gains = steady.relative_gains()
    scores = np.abs(np.log(np.maximum(np.abs(gains), _ZERO))) + _NOT_POSITIVE * (gains <= _ZERO)
    scores += _MOVED * (1 - np.eye(len(gains)))
    scores[(steady.limit == 0) | (steady.orders < 0)] = np.inf
    tried = itertools.islice(_by_rising_score(scores), _MOST_TRIED)
    return next((inputs for inputs in tried if steady.niederlinski(inputs) > 0), None)


def _warnings(names: tuple[tuple[str, str], ...], gains: list[float]) -> Iterator[Finding]:
    for (output, source), gain in zip(names, gains, strict=True):
        subject = f"the relative gain of {output} by {source} is {gain:.3g}"
        if gain <= _ZERO:
            yield Finding(
                f"{subject}, so that loop's gain changes sign, or has no bound, as the others "
                "close. The rest can be unstable while a loop is in manual or at a limit; choose "
                "other inputs, or a controller that uses them all",
                "no-integrity",
            )
        elif gain < _SMALL:
            yield Finding(
                f"{subject}, so the other loops raise its gain {1 / gain:.3g} times; detune it",
                "interaction",
            )
        elif gain > _LARGE:
            yield Finding(
                f"{subject}, so the plant is nearly singular. Control will be slow, and a "
                "decoupler will not bear small errors in the gains",
                "interaction",
            )


def pairing(plant: Any) -> Pairing:
    """Suggest an input for each output, from the relative gains and Niederlinski's index.

    Of the pairings whose index is positive, it takes one with positive relative gains λ if there
    is one, and with the least sum of |log λ|. Only the steady state counts. A pair with a long
    delay may still be a poor choice, so look at `rga` near the loops' crossover too.

    Parameters
    ----------
    plant : system, array or MatrixFit
        A square matrix.

    Returns
    -------
    Pairing
        Its `plant` has the inputs reordered. Check `safe` and `warnings`.

    See Also
    --------
    rga : The relative gains at any frequency.
    niederlinski : The index of one pairing.

    Examples
    --------
    >>> G = cr.matrix([[cr.fopdt(1, 5, 1), cr.fopdt(4, 8, 2)], [cr.fopdt(3, 6, 1), -1]],
    ...               inputs=["steam", "feed"], outputs=["level", "heat"])
    >>> found = cr.pairing(G)
    >>> print(found)
    output  input   relative gain
    level   feed           0.9231
    heat    steam          0.9231
    Niederlinski index 1.083
    >>> found.plant.input_labels
    ['feed', 'steam']
    """
    process = Plant(plant)
    system, steady = process.system, process.steady
    if (inputs := best_inputs(steady)) is None:
        raise Refusal(
            "no pairing was found that has a gain in each loop and a positive Niederlinski index; "
            "choose other inputs, or a controller that uses them all",
            code="bad-pairing",
        )
    array = steady.relative_gains()
    gains = array[range(process.size), inputs].tolist()
    names = tuple(zip(system.output_labels, (system.input_labels[j] for j in inputs), strict=True))
    warnings = [*_warnings(names, gains), *process.notes]
    if not process.is_stable_but_for_integrators:
        text = (
            "the plant is unstable or undamped, and then a good pairing can have negative relative "
            "gains and a negative index; stabilise it first, and pair the signals that are left"
        )
        warnings.insert(0, Finding(text, "unstable-plant"))
    return Pairing(
        inputs=tuple(inputs),
        safe=min(gains) > _ZERO and process.is_stable_but_for_integrators,
        plant=with_inputs(plant, inputs) if isinstance(plant, MatrixFit) else system[:, inputs],
        relative_gains=tuple(gains),
        niederlinski=steady.niederlinski(inputs),
        rga=array,
        names=names,
        warnings=tuple(warnings),
    )
