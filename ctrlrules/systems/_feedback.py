"""Close a loop, in whichever exact form its two paths need."""

from .._support import aliases, check
from ._system import (
    DelaySystem,
    Labels,
    SystemLike,
    Wiring,
    exact,
    named,
    needs_network,
    shared_pade_order,
    wired,
    wiring_of,
)


@aliases(sys1="forward", sys2="backward")
def feedback(
    forward: SystemLike,
    backward: SystemLike = 1,
    sign: float = -1,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> DelaySystem:
    """Close a loop exactly: forward / (1 - sign * forward * backward).

    A pole that a zero cancels around the loop stays one of its modes, for `is_stable` and `poles`.

    Parameters
    ----------
    forward, backward : system or float
        The forward and the feedback path. Either may be a matrix; a number or a SISO system then
        acts on every signal.
    sign : float
        -1 for negative feedback, +1 for positive.
    name, inputs, outputs : str, optional
        The names of the result and of its signals, as in python-control.

    Examples
    --------
    >>> print(cr.feedback(cr.ipdt(0.5, 1)))
    0.5 exp(-s) / (s + 0.5 exp(-s))
    """
    if needs_network(forward) or needs_network(backward):
        from ._matrix_operations import closed_loop

        closed = closed_loop(forward, backward, check.real(sign, "sign"))
        return named(closed, name, inputs, outputs)
    path = exact(forward, "the forward path")
    loop_gain = path * exact(backward, "the feedback path")
    difference = loop_gain.scaled(-check.real(sign, "sign")).plus_one()
    difference.require_well_posed()
    closed = path / difference
    hidden = wiring_of(forward).hidden_modes + wiring_of(backward).hidden_modes
    if cancelled := loop_gain.num & loop_gain.den:
        # Some still show in the result, as the integrator of a Smith predictor does.
        hidden = (cancelled - closed.reduced().den).without_stable() + hidden
    order = shared_pade_order(forward, backward)
    return named(wired(closed, order, Wiring("closed loop", hidden)), name, inputs, outputs)
