"""The controller of each named structure, apart from the plant that it was closed around.

A `Loop` of a named structure remembers its law. So the same controller can be closed around
another plant, sampled, or written out as code.

A model carries the mark of its hold itself. `hold` is where earlier releases kept that time.
"""

from typing import NamedTuple

from ..systems import DEFAULT_ORDER, DelaySystem, Ratio, SystemLike, Wiring, exact, wired, wiring_of


def as_model(plant: SystemLike) -> DelaySystem:
    """Return the plant in lowest terms, with the mark of its hold, as a controller's model."""
    ratio = exact(plant, "the model").reduced()
    return wired(ratio, DEFAULT_ORDER, Wiring(hold=wiring_of(plant).hold))


class Feedback(NamedTuple):
    """u = compensator · controller (r, y). A `PID` as the controller has its set-point weights."""

    controller: DelaySystem
    compensator: DelaySystem | None = None


class Observer(NamedTuple):
    """u = u_pd - gain (y - model u_pd), where the controller makes u_pd."""

    controller: DelaySystem
    model: DelaySystem
    gain: DelaySystem
    hold: float = 0.0


class Predictor(NamedTuple):
    """The controller sees filter · y + (model without its delay - filter · model) u."""

    controller: DelaySystem
    model: DelaySystem
    filter: Ratio
    hold: float = 0.0


class InternalModel(NamedTuple):
    """u = q (r - y + model u). `complementary` is q · model, and `lam` its filter's time."""

    model: DelaySystem
    q: Ratio
    complementary: Ratio
    lam: float
    hold: float = 0.0


Law = Feedback | Observer | Predictor | InternalModel
