"""From what the user passes as a loop to its loop gain, in the exact form that suits it."""

from contextlib import suppress

from ..._support import NO_ANSWER, Refusal, advice
from ...loops import Loop, MeasuredLoop, fixed_modes
from ...systems import (
    Factors,
    MeasuredResponse,
    Network,
    Ratio,
    SystemLike,
    as_measured,
    exact,
    exact_form,
    is_matrix,
    is_measured,
    loop_gain_behind,
    wiring_of,
)
from ..frequency._network_axis import NotDominatedError
from ..roots._chain import common_step
from ._loop_gain import LoopGain, RatioGain
from ._network_gain import NetworkGain


def require_open(sys: SystemLike | Loop) -> None:
    is_closed_data = isinstance(sys, MeasuredResponse) and loop_gain_behind(sys) is not None
    if is_closed_data or (not isinstance(sys, Loop) and wiring_of(sys).role == "closed loop"):
        raise Refusal(
            "this is a closed loop, which does not say where it can be opened; pass the loop "
            "gain L in place of feedback(L), or the Loop",
            code="not-applicable",
        )


def loop_gain_if_measured(sys: object, unstable_poles: int) -> MeasuredResponse | None:
    """Return the loop gain of data, or of a loop around data; None for a model."""
    opened = sys.open_loop if isinstance(sys, MeasuredLoop) else sys
    if is_measured(opened):
        require_open(opened)
        return as_measured(opened, unstable_poles)
    if unstable_poles:
        raise ValueError(advice("{unstable_poles} is for measured data; a model's are counted"))
    return None


def _single_loop_gain(sys: SystemLike | Loop) -> SystemLike:
    opened = sys.open_loop if isinstance(sys, Loop) else sys
    if is_matrix(opened):
        raise Refusal(
            "this is a MIMO system with several loops, and a SISO loop gain is needed here; pass "
            'loop.break_at("u1") for one loop with the others closed, or sys[i, j] for one '
            "channel. loop_margins and singular_values_plot take them all",
            code="not-applicable",
        )
    return opened


def _reduced_and_hidden(
    sys: SystemLike | Loop, opened: SystemLike, whole: Ratio
) -> tuple[Ratio, Factors]:
    whole.require_causal()
    reduced = whole.reduced()
    hidden = whole.den - reduced.den
    if isinstance(sys, Loop):
        return reduced, hidden + fixed_modes(sys)
    return reduced, hidden | wiring_of(opened).hidden_modes


def _expanded_gain(network: Network) -> RatioGain:
    reduced = network.expansion.channel().reduced()
    return RatioGain(reduced, network.expansion.modes() - reduced.den)


def loop_gain_and_hidden_modes(sys: SystemLike | Loop) -> tuple[Ratio, Factors]:
    """The reduced loop gain as a ratio, and the modes that feedback cannot move."""
    opened = _single_loop_gain(sys)
    return _reduced_and_hidden(sys, opened, exact(opened, "the loop gain"))


def _suits_network_sweep(network: Network) -> bool:
    """Whether the network's own sweep is exact for it.

    Where a gain lasts to infinite frequency, the network takes its delays as unrelated.
    """
    if network.relative_degree:
        return network.relative_degree > 0
    return not network.channels or not common_step(delay for _, delay in network.channels)


def loop_gain_of(sys: SystemLike | Loop) -> LoopGain:
    """Return the loop gain of a system or a loop, in the exact form that suits it."""
    opened = _single_loop_gain(sys)
    form = exact_form(opened, "the loop gain")
    if not isinstance(form, Network):
        return RatioGain(*_reduced_and_hidden(sys, opened, form))
    if not _suits_network_sweep(form):
        with suppress(*NO_ANSWER):
            return _expanded_gain(form)
        if form.relative_degree < 0:
            raise Refusal(
                "the loop gain has more zeros than poles; add a derivative filter", code="improper"
            )
    try:
        return NetworkGain(form)
    except NotDominatedError:
        with suppress(*NO_ANSWER):
            return _expanded_gain(form)
        raise
