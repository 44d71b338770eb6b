"""The output's limits, in a target's own units. They clamp the output, and never scale a gain."""

import math

from .._support import Finding, advice, check
from ._numbers import entered
from ._setup import Setup, Span


def checked_limits(limits: object, span: Span | None) -> Span | None:
    """An open end is that of the span, or infinite if there is none."""
    if limits is None:
        return None
    low, high = check.limits(limits)
    if span is None:
        return None if math.isinf(low) and math.isinf(high) else (low, high)
    ends = span[0] if math.isinf(low) else low, span[1] if math.isinf(high) else high
    if not span[0] <= ends[0] < ends[1] <= span[1]:
        raise ValueError(
            advice(
                "{limits} ({given}) must lie within {output_span} ({span}), which is all that the "
                "output can reach; give both in the units of the model's input",
                given=in_words((low, high)),
                span=in_words(span),
            )
        )
    return ends


def in_words(ends: Span) -> str:
    low, high = map(entered, ends)
    if math.isinf(ends[0]):
        return f"at most {high}"
    return f"at least {low}" if math.isinf(ends[1]) else f"from {low} to {high}"


def is_narrowed(setup: Setup) -> bool:
    return setup.limits not in (None, setup.output_span)


def scaled_limits(setup: Setup, full_scale: int) -> Span:
    """For an output that goes from 0 to `full_scale` across the span."""
    if setup.limits is None or not is_narrowed(setup):
        return 0, full_scale
    start, width = setup.output_ends()[0], setup.output_width()
    low, high = (full_scale * (limit - start) / width for limit in setup.limits)
    return low, high


def no_lower_limit(setup: Setup) -> list[Finding]:
    """The warning for a heater's firmware, whose output always goes down to zero."""
    if not (setup.limits and scaled_limits(setup, 1)[0]):
        return []
    text = (
        f"{setup.target} has NO LOWER LIMIT but zero, so the plant's input will fall below "
        f"{entered(setup.limits[0])}; if it must not, export to c"
    )
    return [Finding(text, "no-lower-limit", "caution")]


def instructions(setup: Setup, unit: str, full_scale: int | None = None) -> list[str]:
    """For a target with no confirmed setting. With no `full_scale`, its output is not scaled."""
    if setup.limits is None or (full_scale and not is_narrowed(setup)):
        return []
    ends = scaled_limits(setup, full_scale) if full_scale else setup.limits
    return [
        f"limit the output: {in_words(ends)} {unit}, in a way that stops the integral's windup "
        "too. No setting above does that"
    ]
