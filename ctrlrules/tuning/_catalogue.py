"""`rules`: the catalogue, to look up and to print."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from .._support import WIDTH, check, data_frame, preformatted
from ._apply import NotApplicableError, run_formula
from ._process import Process
from ._rule import Rule, Task
from .rules import _CATALOGUE

BY_NAME = {rule.name: rule for rule in _CATALOGUE}
# What JSON and pandas show of a rule.
RULE_FIELDS = ("name", "source", "models", "controllers", "valid_range", "options", "speed")


def _entry(rule: Rule) -> str:
    indent = " " * 4
    lines = [
        textwrap.fill(f"{rule.name}: {rule.source}", WIDTH, subsequent_indent=indent),
        f"{indent}models: {', '.join(rule.models)}; controllers: {', '.join(rule.controllers)}; "
        f"range: {rule.valid_range or 'any'}",
    ]
    for name, meaning in rule.options.items():
        text = f"{name}: {meaning}; set by ms" if name == rule.speed else f"{name}: {meaning}"
        lines.append(
            textwrap.fill(text, WIDTH, initial_indent=indent, subsequent_indent=2 * indent)
        )
    return "\n".join(lines)


class Catalogue(Sequence[Rule]):
    """A sequence of `Rule`, which can also be indexed and searched by name."""

    def __init__(self, entries: Sequence[Rule]) -> None:
        self._entries = {rule.name: rule for rule in entries}

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._entries[check.choice(key, "rule", self._entries)]
        return tuple(self)[key]

    def __iter__(self) -> Iterator[Rule]:
        return iter(self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, item: object) -> bool:
        return str(item) in self._entries

    def to_pandas(self) -> Any:
        """Return the rules as a DataFrame, indexed by name, with the attributes of `Rule`."""
        rows = [[getattr(rule, name) for name in RULE_FIELDS] for rule in self]
        return data_frame(rows, "name", list(RULE_FIELDS))

    def __repr__(self) -> str:
        return "\n".join(map(_entry, self)) or "no rule applies; use optimize"

    def _repr_html_(self) -> str:
        return preformatted(self)


def rules(plant: Any = None) -> Catalogue:
    """Return the catalogue of tuning rules.

    Parameters
    ----------
    plant : system, optional
        Keep only the rules that give a controller for this plant with their defaults.

    Returns
    -------
    Catalogue
        A sequence of `Rule` that prints as a list, and can be indexed by name.

    See Also
    --------
    tune : Apply one rule.
    compare : Apply every rule that suits a plant.

    Examples
    --------
    >>> "kaya-iste" in cr.rules(cr.ifopdt(1, 1, 3)), "kaya-iste" in cr.rules(cr.fopdt(1, 1, 3))
    (True, False)
    >>> cr.rules()["lopez"].valid_range
    '0.1 <= delay/lag <= 1'
    """
    if plant is None:
        return Catalogue(_CATALOGUE)
    process, serving = Process(plant), []
    for rule in _CATALOGUE:
        try:
            run_formula(Task(rule, process, rule.controllers[0], None), {})
        except NotApplicableError:
            continue
        serving.append(rule)
    return Catalogue(serving)
