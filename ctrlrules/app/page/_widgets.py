"""`Fields`: the page's widgets by name, and their values as text."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bokeh.models import (
    Button,
    InlineStyleSheet,
    PrintfTickFormatter,
    Select,
    Slider,
    Switch,
    TextInput,
)

from ...tuning import USUAL_MS
from ..work import COLUMN_FIELDS, FIELDS

# A widget has a tree of its own, which the page's styles do not reach. Their variables do.
_STYLE = """
:host { font: inherit; margin: 0; }
label, .bk-slider-title { font-size: 11px; color: #5a6575; white-space: nowrap; }
.bk-slider-title { font-size: 12px; color: #1c2430; }
.bk-input { min-height: 24px; height: 24px; min-width: 0; padding: 0 var(--padding, 5px);
            font: inherit; border-color: var(--edge, #b9c1cc); text-overflow: ellipsis; }
select.bk-input:not([multiple]) { height: 24px; padding-right: 18px;
                                  background-position: right 5px center; }
.bk-btn { padding: 2px 8px; font: inherit; height: 24px; }
"""
_LONGEST_TEXT = 2000
_BUTTONS = {
    "example": "Example log",
    "guess": "Take the best guess",
    "raise_ms": "Raise the limit on Ms",
    "whole_log": "All",
    "keep": "Keep as reference",
    "forget": "Drop it",
    "no_errors": "Reset",
    "report": "Download the report",
}
HIGHEST_MS = 2.5  # on its slider, unless the plant needs more


def _slider(title: str, codes: str, **scale: float) -> Slider:
    return Slider(title=title, format=PrintfTickFormatter(format=codes), tooltips=False, **scale)


def _input(name: str) -> Any:
    label, empty, choices = FIELDS[name]
    if name in (
        *COLUMN_FIELDS,
        "trace",
        "method",
        "structure",
    ):  # their choices depend on the plant
        return Select(title=label, options=[("", "")], value="")
    if not choices:
        return TextInput(title=label, placeholder=empty, max_length=_LONGEST_TEXT)
    options = ([("", empty)] if empty else []) + [(key, key) for key in choices]
    return Select(title=label, options=options, value=options[0][0])


def _inputs() -> dict[str, Any]:
    own = {
        "ms": _slider("Limit on Ms", "%.2f", value=USUAL_MS, start=1.1, end=HIGHEST_MS, step=0.05),
        "gain_error": _slider("Plant's gain", "× %.2f", value=1, start=0.05, end=4, step=0.05),
        "delay_error": _slider("Plant's delay", "%+.4g", value=0, start=-1, end=1, step=0.01),
        "pade": Switch(label=FIELDS["pade"].label),
    }
    return {name: own.get(name) or _input(name) for name in FIELDS if name != "log"}


def _value_name(widget: Any) -> str:
    """Return the property with a widget's value. A text's own `value` would wait for Enter."""
    if isinstance(widget, TextInput):
        return "value_input"
    return "active" if isinstance(widget, Switch) else "value"


class Fields:
    """The widgets by name. `on_edit` gets the name of an edited field, or of a pressed button."""

    def __init__(self, on_edit: Callable[[str], None]) -> None:
        self._on_edit, self._is_quiet = on_edit, False
        self._inputs = _inputs()
        self._defaults = self.texts()
        buttons = {name: Button(label=label) for name, label in _BUTTONS.items()}
        for name in ("report", "guess", "raise_ms"):
            buttons[name].button_type = "primary"
        self.widgets: dict[str, Any] = {**self._inputs, **buttons}
        style = InlineStyleSheet(css=_STYLE)
        for name, widget in self.widgets.items():
            widget.update(name=name, sizing_mode="stretch_width", stylesheets=[style], margin=0)
            if name in buttons:
                widget.on_click(partial(on_edit, name))
            else:
                widget.on_change(_value_name(widget), partial(self._changed, name))

    def _changed(self, name: str, attr: str, old: object, new: object) -> None:
        if not self._is_quiet:
            self._on_edit(name)

    def __getitem__(self, name: str) -> Any:
        return self.widgets[name]

    def text(self, name: str) -> str:
        value = getattr(self._inputs[name], _value_name(self._inputs[name]))
        return "" if value is False or value is None else str(value)

    def texts(self) -> dict[str, str]:
        return {name: self.text(name) for name in self._inputs}

    def is_typed_in(self, name: str) -> bool:
        return isinstance(self.widgets[name], TextInput)

    def write(self, texts: Mapping[str, str]) -> None:
        """Put texts in fields, which does not count as an edit."""
        self._is_quiet = True
        try:
            for name, text in texts.items():
                widget = self._inputs[name]
                if isinstance(widget, TextInput):
                    widget.update(value=text, value_input=text)
                elif isinstance(widget, Switch):
                    widget.active = bool(text)
                else:
                    widget.value = float(text) if isinstance(widget, Slider) else text
        finally:
            self._is_quiet = False

    def reset(self, *names: str) -> None:
        self.write({name: self._defaults[name] for name in names})

    def offer(self, name: str, options: Mapping[str, str]) -> None:
        """Set a list's choices, from each key to its text. The chosen one stays on offer."""
        chosen = self.text(name)
        self._inputs[name].options = list({**options, chosen: options.get(chosen, chosen)}.items())
