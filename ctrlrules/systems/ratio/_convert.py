"""From python-control's systems to the exact form."""

import control as ct

from ..._support import check
from ._ratio import Ratio
from ._state_space import from_state_space


def from_coefficients(num: object, den: object) -> Ratio:
    """From coefficients in python-control's order, highest power first."""
    above = Ratio.of_polynomial(check.vector(num, "the numerator")[::-1])
    return above / Ratio.of_polynomial(check.vector(den, "the denominator")[::-1])


def require_continuous(sys: ct.LTI) -> None:
    if sys.isdtime(strict=True):
        raise ValueError(
            f"the system is discrete (dt = {sys.dt}), but only continuous systems are accepted; "
            "pass the continuous model"
        )


def from_control(sys: ct.TransferFunction | ct.StateSpace) -> Ratio:
    if not sys.issiso():
        raise ValueError(
            f"the system is MIMO ({sys.noutputs} outputs, {sys.ninputs} inputs), but this takes "
            "only SISO systems; take one channel with sys[i, j]"
        )
    require_continuous(sys)
    if isinstance(sys, ct.TransferFunction):
        return from_coefficients(sys.num_array[0, 0], sys.den_array[0, 0])
    return from_state_space(sys)
