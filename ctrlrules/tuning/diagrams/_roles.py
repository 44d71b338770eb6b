"""What the signals of a diagram stand for, and the figures of its responses between them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._support import Refusal, check
from ...analysis import LogResponse
from ...loops import Loop, law_of, members
from ...simulation import Responder, channels_of, integrals
from ...systems import exact
from ..optimal._problem import BAND

_MEANINGS = {
    "r": "set point",
    "d": "load",
    "n": "sensor noise",
    "y": "controlled output",
    "u": "controller output",
}
_SQUARED = ("ise", "iste", "ist2e")
# The peak of a noise gain is sought this far beyond the corners.
_BEYOND_CORNERS = 10


class Roles(NamedTuple):
    """The signals in each role; none where the diagram has none. Scales go with y and with d."""

    r: list[str]
    d: list[str]
    n: list[str]
    y: list[str]
    u: list[str]
    output_scales: list[float]
    input_scales: list[float]

    @staticmethod
    def of(
        loop: Loop, signals: Any = None, output_scales: Any = None, input_scales: Any = None
    ) -> "Roles":
        given = {} if signals is None else signals
        if not isinstance(given, Mapping):
            raise TypeError('signals maps roles to names, as in {"y": "level", "d": "inflow"}')
        for role in given:
            check.choice(role, "role in signals", _MEANINGS)
        found: dict[str, list[str]] = {}
        for role in _MEANINGS:
            known = loop.inputs if role in "rdn" else loop.signals
            is_there = role in given or role in known or f"{role}1" in known
            kind = "input signal" if role in "rdn" else "signal"
            found[role] = members(given.get(role, role), kind, known) if is_there else []
        return Roles(
            **found,
            output_scales=check.scales(output_scales, "output_scales", len(found["y"])).tolist(),
            input_scales=check.scales(input_scales, "input_scales", len(found["d"])).tolist(),
        )

    @property
    def outputs(self) -> dict[str, float]:
        return dict(zip(self.y, self.output_scales, strict=True))

    def require(self, loop: Loop, roles: str, purpose: str) -> None:
        for role in roles:
            names, known = getattr(self, role), loop.inputs if role in "rdn" else loop.signals
            if not names or not set(names) <= set(known):
                raise ValueError(
                    f"{purpose} needs the {_MEANINGS[role]}, and the diagram has no "
                    f"{names[0] if names else role}; add it, or name it with signals="
                    f'{{"{role}": ...}}. Choose from: {", ".join(known)}'
                )
        if "r" in roles and len(self.r) != len(self.y):
            raise ValueError(
                f"there are {len(self.r)} set point(s) and {len(self.y)} controlled output(s); "
                "name one set point for each output in signals"
            )

    def errors(self, loop: Loop, response: str) -> list[tuple[str, float, Responder]]:
        """Return for each output and step: their names, the step over the scale, and the error."""
        sources, steps = self.d, self.input_scales
        if response == "load":
            system: Any = loop[self.y, sources]
        else:
            sources, steps = self.r, self.output_scales
            system = (np.eye(len(sources)) if sources[1:] else 1) - loop[self.y, sources]
        return [
            (f"{output} after a step in {source}", step / scale, channel)
            for (output, scale), row in zip(self.outputs.items(), channels_of(system), strict=True)
            for source, step, channel in zip(sources, steps, row, strict=True)
        ]

    def index_of(self, loop: Loop, response: str, objective: str, horizon: float) -> float:
        """Return a stable loop's index, summed over outputs and steps. That of "ki" is |∫e|."""
        errors = self.errors(loop, response)
        if any(why_infinite(channel, horizon) for _, _, channel in errors):
            return math.inf
        total = 0.0
        for _, size, channel in errors:
            error = channel.settled(BAND) if math.isinf(horizon) else channel.step(horizon)
            end = float(error.edges[-1]) if math.isinf(horizon) else horizon
            if objective == "ki":
                _, weights, values = error.quadrature(0.0, end)
                total += size * abs(float(weights @ values))
            else:
                power = 2 if objective in _SQUARED else 1
                total += size**power * integrals(error, 0.0, end)[objective]
        return total

    def overshoots(self, loop: Loop) -> list[float]:
        """Return each output's overshoot after a step in its own set point, in per cent."""
        found = []
        for output, source in zip(self.y, self.r, strict=True):
            channel = channels_of(loop[output, source])[0][0]
            if channel.excess or not (final := channel.static_gain()):
                raise Refusal(
                    f"{output} does not follow {source}, so it has no overshoot; check signals",
                    code="not-applicable",
                )
            found.append(100 * float((channel.settled(BAND).knots[2] / final).max() - 1))
        return found

    def noise_gains(self, loop: Loop) -> list[float]:
        """Return the gain from each noise to each controller output."""
        return [noise_gain(loop, output, source) for output in self.u for source in self.n]


def why_infinite(error: Responder, horizon: float) -> str:
    """Return why the index of a stable loop's error is infinite, with the remedy; else nothing."""
    if error.excess:
        return "holds impulses; add a filter, so that no block has more zeros than poles"
    if math.isinf(horizon) and (offset := error.static_gain()):
        return f"keeps an offset of {abs(offset):.3g}; add integral action, or give a horizon"
    return ""


def noise_gain(loop: Loop, output: str = "u", source: str = "n") -> float:
    """The gain at high frequency; or if a filter makes that zero, its peak in the closed loop."""
    law, closed = law_of(loop), exact(loop[output, source]).reduced()
    path = closed
    if law and law.sole_controller is not None and (output, source) == ("u", "n"):
        path = exact(law.controller)
    if closed.is_zero:
        return 0.0
    if path.relative_degree <= 0:
        return math.inf if path.relative_degree else abs(path.asymptote().gain)
    curve = LogResponse(closed)
    low, high = curve.corners()
    return math.exp(curve(curve.grid(low / _BEYOND_CORNERS, high * _BEYOND_CORNERS))[0].real.max())
