"""The design of Dahlin's controller, for a plant that is reduced to two lags if need be."""

from typing import Any

from ..._support import Finding, Refusal, advice, check
from ...loops import loop_around
from ...structures import Dahlin
from ...systems import as_text, without_hold
from .._apply import with_hold_of
from .._design import Design
from .._process import Process
from ..assessment._assess import judge
from ..robust._specification import Conditions


def dahlin(plant: Any, sample_time: float | None = None, lam: float | None = None) -> Design:
    """Return the design for the unchecked options of `tune`. A fit has its log's sample time."""
    lam = None if lam is None else check.non_negative(lam, "lam")
    process = Process.of(plant, Conditions.checked(None, None, None, sample_time=sample_time))
    if not (step := process.sample_time):
        raise ValueError(advice("Dahlin's controller is discrete; give its {sample_time}"))
    if process.kind != "stable":
        raise Refusal(
            f"Dahlin's controller cancels the plant's poles, and this plant is {process.kind}, so "
            "a load would not die out; use optimize",
            code="not-applicable",
        )
    reduced, method = process.as_one_of(("fopdt", "sopdt"))
    model = with_hold_of(process.plant, reduced)
    delay = without_hold(model).dead_time
    if not (reduced.lags or delay):
        raise Refusal("the plant is a gain alone; add its lag or its delay", code="not-applicable")
    law, notes = Dahlin(model, max(delay, step) if lam is None else lam, step), []
    if method:
        text = f"tuned on a model reduced by {method}: {as_text(reduced.ratio(), 4)}"
        notes.append(Finding(text, "reduced-model", "note"))
    if (zeros := law.kept_zeros()).size:
        text = (
            f"to cancel the sampled model's zeros at z = {', '.join(f'{z:.3g}' for z in zeros)} "
            "would make the output ring. They are left in the response (Vogel and Edgar), which "
            "is then within about half a sample of the one asked for"
        )
        notes.append(Finding(text, "ringing-pole", "note"))
    parameters = {"lam": law.lam, "sample_time": step}
    return judge("dahlin", process, loop_around(process.plant, law), notes, parameters=parameters)
