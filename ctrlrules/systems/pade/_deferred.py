"""A python-control transfer function whose coefficients are made only when they are asked for.

This relies on the inside of python-control. `TransferFunction.__init__` needs the coefficients, and
takes longer than most exact work, which never reads them. So it is skipped, and the attributes that
it would set are copied from a blank instance.
`tests/systems/test_deferred.py` fails if a release of python-control sets any others.
"""

from functools import cached_property

import control as ct

from .._inherited import pade_data


def _attributes_but_coefficients(denominator: list[int]) -> dict[str, object]:
    # With a name of its own, the blank does not use up one of python-control's sys[0], sys[1], ...
    blank = vars(ct.tf(1, denominator, name="blank"))
    return {name: value for name, value in blank.items() if name not in ("num_array", "den_array")}


_STATIC, _DYNAMIC = _attributes_but_coefficients([1]), _attributes_but_coefficients([1, 1])


class _DeferredTransferFunction(ct.TransferFunction):
    """Continuous and SISO. A subclass supplies the coefficients through `pade`."""

    def __init__(self, static: bool) -> None:
        self.__dict__.update(_STATIC if static else _DYNAMIC)
        ct.InputOutputSystem.__init__(self, inputs=1, outputs=1, dt=None if static else 0)

    def pade(self) -> ct.TransferFunction:
        raise NotImplementedError

    @cached_property
    def _model(self) -> ct.TransferFunction:
        return self.pade()

    num_array, den_array = (pade_data(f"{side}_array", "_model") for side in ("num", "den"))
