"""The catalogue of targets. A new one is one file here, and one line in `TARGETS`."""

import re

from ..._support import advice, argument, check
from .._setup import joined
from .._target import Target
from ..code import LANGUAGES
from . import (
    _arduino,
    _esphome,
    _generic,
    _klipper,
    _marlin,
    _mathworks,
    _rockwell,
    _ros,
    _siemens,
    _simple_pid,
    _wpilib,
)

TARGETS = {
    target.name: target
    for target in (
        *_rockwell.TARGETS,
        _siemens.TARGET,
        _arduino.TARGET,
        _simple_pid.TARGET,
        _marlin.TARGET,
        _klipper.TARGET,
        _esphome.TARGET,
        _wpilib.TARGET,
        _ros.TARGET,
        *_mathworks.TARGETS,
        _generic.TARGET,
    )
}
_CODE_OPTIONS = "rate_limit", "name"
# Systems, and their makers, whose equation could not be confirmed.
_UNCONFIRMED = re.compile(
    "contc|fb41|codesys|beckhoff|twincat|eurotherm|omron|deltav|emerson|experion|honeywell|centum"
    "|yokogawa|schneider|modicon"
)


def _options() -> dict[str, tuple[str, ...]]:
    """Return every target's name, with its own options."""
    of_code = dict.fromkeys(LANGUAGES, _CODE_OPTIONS)
    return {**{name: target.options for name, target in TARGETS.items()}, **of_code}


def target_names() -> list[str]:
    return list(_options())


def target_name(target: object) -> str:
    if not isinstance(target, str):
        raise TypeError(f"target must be a name, such as 'simple-pid', not {type(target).__name__}")
    try:
        return check.keyword(target, "target", _options())
    except ValueError as error:
        unknown = str(error)
    if _UNCONFIRMED.search(re.sub("[-_ ]", "", target.lower())):
        raise ValueError(
            f"{target!r} is not offered by name, since its equation could not be confirmed; use "
            "the target generic, with the form and the units from its manual"
        )
    family = [name for name in TARGETS if target and name.startswith(target.lower())]
    if len(family) > 1:  # the nearest spelling would be a guess at the units
        raise ValueError(f"{target!r} is several targets; choose from: {', '.join(family)}")
    raise ValueError(f"{unknown}. For a controller that is not listed, use generic")


def target_of(name: object) -> Target | None:
    """Return the target that holds a PID under this name; None for a language of code."""
    return TARGETS.get(target_name(name))


def own_options(target: str, **options: object) -> dict[str, object]:
    """Return the options that were given. One that belongs to another target is an error."""
    given = {name: value for name, value in options.items() if value is not None}
    faults = [
        advice(
            "{option} is for {owners}, not for {target}",
            option=argument(name),
            owners=" and ".join(owner for owner, own in _options().items() if name in own),
            target=target,
        )
        for name in given
        if name not in _options()[target]
    ]
    if faults:
        raise ValueError(advice("{faults}; leave that out", faults=joined(faults, ", and ")))
    return given
