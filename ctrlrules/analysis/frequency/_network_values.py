"""A network at complex frequencies. Its equations are Δ(s) v = B(s) u and y = C(s) v + D(s) u.

They are held as one matrix, [[-Δ, B], [C, D]], for each frequency along the first axis.

Most nodes are eliminated first, so that few are left to solve for: of the 200 nodes of ten PIs
around a hundred lags, ten. A node goes if it is stable and has few neighbours. Its denominator then
moves into the branches that pass through it.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._support import TINY, Array, is_singular, polynomial
from ...systems import Network

# Substituting a node may make this many branches for each that it takes away.
_MAX_FILL_IN = 2.5
_UNIT = np.ones(1)

# Frequencies are taken in batches that hold about this many numbers.
_BATCH = 400_000
# A matrix that is exactly singular is moved off its root by this fraction of each entry.
_PERTURBATION = 1e-15


class Branch(NamedTuple):
    """A branch with the gain num(s)/den(s) exp(-delay s)."""

    target: int
    source: int
    num: Array
    den: Array
    delay: float


def all_roots(poly: Array) -> Array:
    return np.append(polynomial.roots(poly), np.zeros(polynomial.lowest_power(poly)))


def _product(one: Array, other: Array) -> Array:
    return one * other if 1 in (one.size, other.size) else np.convolve(one, other)


def _has_little_fill_in(into: list[Branch], den: Array, onward: list[Branch]) -> bool:
    if not into or not onward:
        return True
    degrees = [
        sum(max(getattr(branch, side).size - 1 for branch in each) for each in (into, onward))
        for side in ("num", "den")
    ]
    return (
        len(into) * len(onward) <= _MAX_FILL_IN * (len(into) + len(onward))
        and max(degrees[0], degrees[1] + den.size - 1) < polynomial.WELL_CONDITIONED_BELOW
    )


def _eliminate_nodes(network: Network) -> tuple[list[Array], list[Branch], Array]:
    """Return the denominators of the nodes that are left, the branches, and the other nodes' roots.

    Rows are the nodes that are left and then the outputs. Columns end with the inputs.
    """
    size = len(network.dens)
    into: dict[int, dict[int, Branch]] = defaultdict(dict)
    onward: dict[int, dict[int, Branch]] = defaultdict(dict)
    numbers = itertools.count()

    def add(branch: Branch) -> None:
        number = next(numbers)
        into[branch.target][number] = onward[branch.source][number] = branch

    for target, source, poly, delay in network.edges:
        add(Branch(target, source, poly, _UNIT, delay))
    outputs = range(size, size + len(network.outputs))
    inputs = range(outputs.stop, outputs.stop + len(network.inputs))
    for pair in zip((*outputs, *network.inputs), (*network.outputs, *inputs), strict=True):
        add(Branch(*pair, _UNIT, _UNIT, 0.0))

    kept, gone = [], [np.zeros(0, dtype=complex)]
    for node in sorted(range(size), key=lambda node: len(into[node]) * len(onward[node])):
        den, before, after = network.dens[node], [*into[node].values()], [*onward[node].values()]
        roots = all_roots(den) if den.size > 1 else gone[0]
        is_looped = any(branch.source == node for branch in before)
        if is_looped or (roots.real >= 0).any() or not _has_little_fill_in(before, den, after):
            kept.append(node)
            continue
        gone.append(roots)
        for number, branch in into.pop(node).items():
            del onward[branch.source][number]
        for number, branch in onward.pop(node).items():
            del into[branch.target][number]
        for first in before:
            below = _product(first.den, den)
            for then in after:
                parts = _product(first.num, then.num), _product(below, then.den)
                add(Branch(then.target, first.source, *parts, first.delay + then.delay))

    row, column = ({n: k for k, n in enumerate([*kept, *ends])} for ends in (outputs, inputs))
    branches = [
        each._replace(target=row[each.target], source=column[each.source])
        for group in into.values()
        for each in group.values()
    ]
    return [network.dens[node] for node in kept], branches, np.concatenate(gone)


class Equations(NamedTuple):
    whole: Array
    slope: Array  # its derivative by s


class Solution(NamedTuple):
    response: Array
    slope: Array  # its derivative by s
    phase: Array  # of det Δ
    log_slope: Array  # d(log det Δ)/ds
    inverse: Array  # of Δ


def _stacked(polys: list[Array]) -> Array:
    """A column for each, with the highest power first."""
    stack = np.zeros((max((poly.size for poly in polys), default=1), len(polys)))
    for column, poly in enumerate(polys):
        stack[: poly.size, column] = poly
    return stack[::-1]


def _horner(stack: Array, s: Array) -> tuple[Array, Array]:
    value = np.zeros((stack.shape[1], s.size), dtype=s.dtype) + stack[0][:, None]
    slope = np.zeros_like(value)
    for row in stack[1:]:
        slope = slope * s + value
        value = value * s + row[:, None]
    return value, slope


def inverses(matrices: Array) -> Array:
    """Return the inverse of each matrix; nan for one that stays singular when perturbed."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        size = matrices.shape[-1]
        perturbed = matrices * (1 + _PERTURBATION * np.cos(np.arange(size**2)).reshape(size, size))
        exact = np.where((np.linalg.slogdet(matrices)[0] == 0)[:, None, None], perturbed, matrices)
        singular = np.linalg.slogdet(exact)[0] == 0
        exact[singular] = np.eye(size)
        return np.where(singular[:, None, None], np.nan, np.linalg.inv(exact))


class NetworkValues:
    """The equations of a network after elimination, and their solution at any points."""

    def __init__(self, network: Network) -> None:
        self.network = network
        dens, branches, self.eliminated_roots = _eliminate_nodes(network)
        self.size = len(dens)
        self.kept_roots = np.concatenate([np.zeros(0, complex), *map(all_roots, dens)])
        self._shape = self.size + network.shape[0], self.size + network.shape[1]
        # The nodes' own denominators come first, as branches on the diagonal.
        places = [(k, k) for k in range(self.size)] + [branch[:2] for branch in branches]
        self._places = np.array(places, dtype=int).reshape(-1, 2).T
        self._nums = _stacked([-den for den in dens] + [branch.num for branch in branches])
        self._dens = _stacked([np.ones(1)] * self.size + [branch.den for branch in branches])
        self.delays = np.array([0.0] * self.size + [branch.delay for branch in branches])
        self._distinct_delays, self._which_delay = np.unique(self.delays, return_inverse=True)
        flat, count = np.ravel_multi_index(tuple(self._places), self._shape), len(places)
        self._into_matrix = sparse.csr_matrix(
            (np.ones(count), (flat, np.arange(count))), (np.prod(self._shape), count)
        )

    @cached_property
    def longest_delay(self) -> float:
        """The longest that any branch needs to get round a loop, or from an input to an output."""
        rows, columns = np.minimum(self._places, self.size)  # one node for all the outside
        lightest = np.full((self.size + 1,) * 2, np.inf)
        np.minimum.at(lightest, (rows, columns), self.delays)
        back = csgraph.shortest_path(csgraph.csgraph_from_dense(lightest, null_value=np.inf))
        rounds = self.delays + np.nan_to_num(back[columns, rows], posinf=0.0)
        return float(rounds.max(initial=0.0))

    def _gathered(self, branches: Array) -> Array:
        return (self._into_matrix @ branches).T.reshape(-1, *self._shape)

    def _branches(self, s: Array) -> tuple[Array, Array]:
        """Return the branches' values and slopes without delays, each scaled by its row."""
        (num, num_slope), (den, den_slope) = _horner(self._nums, s), _horner(self._dens, s)
        sizes = np.ones((self._shape[0], s.size))
        sizes[: self.size] = _horner(np.abs(self._nums[:, : self.size]), np.abs(s))[0]
        scale = 1 / (den * np.where(sizes > 0, sizes, 1)[self._places[0]])
        return num * scale, (num_slope - num / den * den_slope) * scale

    def equations(self, s: Array, in_delays: Array | None = None) -> Equations:
        """Return the equations at the points `s`. The delays may be given other points."""
        value, slope = self._branches(s)
        turned = s if in_delays is None else in_delays
        delayed = np.exp(-self._distinct_delays[:, None] * turned)[self._which_delay]
        slope = (slope - self.delays[:, None] * value) * delayed
        return Equations(self._gathered(value * delayed), self._gathered(slope))

    def split(self, s: Array) -> tuple[Equations, Array]:
        """The equations without the branches that have a delay, and the sizes of those."""
        value, slope = self._branches(s)
        is_delayed = self.delays[:, None] > 0
        sizes = np.abs(value) * is_delayed * np.exp(-self.delays[:, None] * s.real)
        instant = Equations(*(self._gathered(each * ~is_delayed) for each in (value, slope)))
        return instant, self._gathered(sizes)

    def is_singular_at_origin(self) -> bool:
        """Whether Δ(0) is singular, to the rounding of what was added up in each entry."""
        value, n = self._branches(np.zeros(1))[0], self.size
        return is_singular(*(self._gathered(each)[0, :n, :n] for each in (value, np.abs(value))))

    def summed(self, s: Array) -> Array:
        """The size of all that was added up in each entry of the response. It scales rounding."""
        whole, n = self.equations(s).whole, self.size
        sizes = self._gathered(np.abs(self._branches(s)[0]))
        inverse = inverses(whole[:, :n, :n])
        right, left = np.abs(inverse @ whole[:, :n, n:]), np.abs(whole[:, n:, :n] @ inverse)
        moved = sizes[:, :, :n] @ right + sizes[:, :, n:]
        return left @ moved[:, :n] + moved[:, n:]

    def solved(self, equations: Equations) -> Solution:
        (whole, slope), n = equations, self.size
        delta = np.nan_to_num(-whole[:, :n, :n])
        inverse = inverses(delta)
        right, left = inverse @ whole[:, :n, n:], whole[:, n:, :n] @ inverse
        right += inverse @ (whole[:, :n, n:] - delta @ right)  # so that tiny entries keep digits
        # With v = right u, the slope is [left, I] slope [right; I].
        moved = slope[:, :, :n] @ right + slope[:, :, n:]
        return Solution(
            response=whole[:, n:, :n] @ right + whole[:, n:, n:],
            slope=left @ moved[:, :n] + moved[:, n:],
            phase=np.angle(np.linalg.slogdet(delta)[0] + TINY),
            log_slope=-np.einsum("fij,fji->f", inverse, slope[:, :n, :n]),
            inverse=inverse,
        )

    def in_batches(self, function: Callable[[Array], Iterable[Array]], s: Array) -> list[Array]:
        """Return the arrays that `function` gives, each with a row for each of the points `s`."""
        count = max(_BATCH // max(self.delays.size, int(np.prod(self._shape)), 1), 1)
        with np.errstate(all="ignore"):  # at a root, and far to the left
            parts = [function(s[first : first + count]) for first in range(0, s.size or 1, count)]
        return [*map(np.concatenate, zip(*parts, strict=True))]

    def at(self, s: Array) -> Solution:
        """Return the solution at the points `s`, without its `inverse`."""

        def without_inverse(points: Array) -> Solution:
            return self.solved(self.equations(points))._replace(inverse=points)

        return Solution(*self.in_batches(without_inverse, s))
