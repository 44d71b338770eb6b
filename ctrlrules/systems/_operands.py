"""The exact form of anything that is accepted as a system with several inputs or outputs."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import control as ct
import numpy as np

from .._support import NO_ANSWER, check
from ._system import DelaySystem, Networked, as_system, exact, wiring_of
from .network._builder import NetworkBuilder, of_gain, of_ratio, of_state_space
from .network._network import Network
from .network._transfer_matrix import of_elements
from .ratio._convert import require_continuous
from .ratio._quasipolynomial import Factors
from .ratio._ratio import Ratio

Elements = Sequence[Sequence[DelaySystem]]

# A plain state space is searched for Padé factors in this many channels, and up to this order.
_CHANNELS_SEARCHED, _ORDER_SEARCHED = 16, 60


def is_matrix(sys: object) -> bool:
    """Whether this has several inputs or outputs."""
    if isinstance(sys, ct.TransferFunction | ct.StateSpace):
        return not sys.issiso()
    return isinstance(sys, np.ndarray) and sys.size != 1


def _of_plain_state_space(sys: ct.StateSpace, name: str) -> Network:
    require_continuous(sys)
    matrices = [check.matrix(m, f"a matrix of {name}", True) for m in (sys.A, sys.B, sys.C, sys.D)]
    if sys.nstates <= _ORDER_SEARCHED:
        diagonal_first = sorted(np.ndindex(sys.shape), key=lambda ij: ij[0] != ij[1])
        with suppress(*NO_ANSWER):
            for i, j in diagonal_first[:_CHANNELS_SEARCHED]:
                exact(sys[i, j], name)  # it warns of a Padé approximant
    return of_state_space(*([(0.0, matrix)] for matrix in matrices))  # type: ignore[arg-type]


def _with_modes(network: Network, modes: Iterable[Factors]) -> Network:
    """Return the network with further modes that its output does not show."""
    hidden = [each for each in modes if each]
    if not hidden:
        return network
    builder = NetworkBuilder()
    inputs, outputs = builder.add(network)
    for each in hidden:
        builder.through(Ratio(0.0, den=each), inputs[0])
    return builder.network(inputs, outputs)


def network_of_grid(elements: Elements) -> Network:
    if len(elements) == len(elements[0]) == 1:
        return network_of(elements[0][0])
    network = of_elements([[exact(each) for each in row] for row in elements])
    return _with_modes(network, (wiring_of(each).hidden_modes for row in elements for each in row))


def elements_of(sys: Any, name: str = "the system") -> Elements | None:
    """The system as ratios, if it was built from them."""
    if isinstance(sys, Networked):
        return sys._elements
    if not is_matrix(sys):
        return [[as_system(sys, name)._as_element()]]
    if isinstance(sys, np.ndarray):
        return [[as_system(gain) for gain in row] for row in check.matrix(sys, name).tolist()]
    if isinstance(sys, ct.StateSpace):
        return None
    # python-control's matrix algebra leaves common factors, which are no modes of anything.
    return [
        [DelaySystem(exact(sys[i, j], name).reduced()) for j in range(sys.ninputs)]
        for i in range(sys.noutputs)
    ]


def network_of(sys: Any, name: str = "the system") -> Network:
    """The network of anything that is accepted as a system, as a part of something larger.

    As in a single loop, a pole that a zero cancels within an element is then still a mode.
    """
    if isinstance(sys, Networked):
        rows = sys._elements if sys._elements and is_matrix(sys) else ()
        ratios = (exact(each) for row in rows for each in row)
        return _with_modes(sys._network, ((r.num & r.den).without_stable() for r in ratios))
    if isinstance(sys, ct.StateSpace) and not isinstance(sys, DelaySystem):
        return _of_plain_state_space(sys, name)
    if not is_matrix(sys):
        return _with_modes(of_ratio(exact(sys, name)), [wiring_of(sys).hidden_modes])
    if isinstance(sys, np.ndarray):
        return of_gain(check.matrix(sys, name))
    return network_of_grid(elements_of(sys, name) or ())


def exact_form(sys: Any, name: str = "the system") -> Ratio | Network:
    """The form in which a system is analysed: the ratio of a single loop, and else the network."""
    if isinstance(sys, Networked):
        return exact(sys) if sys._elements and not is_matrix(sys) else sys._network
    return network_of(sys, name) if is_matrix(sys) else exact(sys, name)
