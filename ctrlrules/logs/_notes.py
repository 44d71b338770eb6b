"""What the reader tells the user: notes on what it did, and errors with their remedies."""

from .._support import Refusal, advice


class Doubt(str):
    """A note about something that was guessed or repaired, which a fit repeats as a warning."""


class LayoutError(Refusal):
    """The table does not show which of its cells go together."""

    code = "ambiguous-layout"


def invalid(template: str, /, **values: object) -> ValueError:
    """The error for a log or an argument that cannot be used, with its message as in `advice`."""
    return ValueError(advice(template, **values))
