"""`Structure`, the base of every control structure, and what its methods return."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import ClassVar, NamedTuple

from ..analysis import is_stable_but_for_integrators
from ..loops import PID, Law
from ..systems import DelaySystem, Ratio, as_text, exact
from ._drawing import Drawing

USE_PID = 'use optimize(plant, "pid")'


class Parameter(NamedTuple):
    """A positive parameter of a design: a cautious start for the search, and its bounds.

    An optimum at `runaway`, which is one of the bounds, is refused: nothing limits its speed.
    """

    start: float
    low: float = 0.0
    high: float = math.inf
    runaway: float | None = None


class Family(NamedTuple):
    """The laws among which `optimize` searches.

    `law` takes the parameters by name; with `has_weights`, the set-point weights b and c too.
    A derivative time is called "td", and must pay for itself against a family that has none.
    """

    law: Callable[..., "Structure"]
    parameters: dict[str, Parameter]
    has_weights: bool = False


def text_of(part: object, digits: int = 6) -> str:
    """Return a part of a law as text. By default it has as many digits as a PID's gains."""
    if isinstance(part, Ratio | DelaySystem) and not isinstance(part, PID):
        return as_text(part if isinstance(part, Ratio) else exact(part), digits)
    return f"{part:.{digits}g}" if isinstance(part, float) else str(part)


@dataclass(frozen=True)
class Structure(Law):
    """A control structure. An instance is one controller of that structure, with all its numbers.

    A subclass is a frozen dataclass. It sets `name`, `title` and `formula`, has a `controller`,
    and defines its wiring (`blocks`) and its recipe for design (`families`). The rest has defaults:
    without a `sampled` form of its own, it is sampled as it is wired.

    Attributes
    ----------
    name : str
        What `optimize` and the command line call it, in lower case.
    title : str
        What it is called in a sentence, without an article.
    formula : str
        Its control law in one line, in the names of `parts`.
    abbreviation, label : str
        In a design's `structure`, as in "PI+Smith", and in a menu. The defaults are `name`
        and `title`.
    controller : system
        The PID inside it, or else the plain controller that acts as it does.
    model : system, optional
        A field of this name is the model of the plant. The delay that stands for a hold is taken
        out of it before it is sampled.
    predicts : bool
        Whether it cancels the delay by its model. It is then checked for an error in that delay.
    """

    formula: ClassVar[str]
    abbreviation: ClassVar[str] = ""
    label: ClassVar[str] = ""

    @classmethod
    @abstractmethod
    def families(cls, model: DelaySystem, filter_ratio: float) -> list[Family]:
        """Return what `optimize` searches for this model: any family with a derivative first.

        `filter_ratio` is the derivative's filter time over td.
        """

    @classmethod
    def why_unsuitable(cls, model: DelaySystem, response: str) -> str:
        """Return why no design can serve this model and `response` of `optimize`, or ""."""
        if is_stable_but_for_integrators(exact(model)):
            return ""
        return (
            "it runs a model beside the plant, which would diverge, since the plant is unstable or "
            f"undamped; {USE_PID}"
        )

    def parameters(self) -> dict[str, float]:
        """Return what a design's `parameters` hold of it: by default, its plain numbers."""
        return {name: part for name, part in self.parts().items() if isinstance(part, float)}

    def parts(self) -> dict[str, object]:
        """Return all that is needed to build it again, for the head of a generated file."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def equations(self) -> tuple[str, ...]:
        """Return the control law around `controller`, and then its numbers."""
        parts = (item for item in self.parts().items() if item[1] is not self.controller)
        return self.formula, *(f"{name} = {text_of(part)}" for name, part in parts)

    def summary(self) -> str:
        """Return the controller in a few words."""
        return f"{self.controller!r} in the {self.title}"

    def drawing(self) -> Drawing | None:
        """Return the controller's half of the block diagram, if it has one."""
        return None

    @property
    def heading(self) -> str:
        """The first line that a generated file has on it."""
        return f"{self.title}: {self.formula}"
