"""`Fields`: the page's widgets by name, and their values as text."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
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

from ...export import target_names
from ...identification import STANDARD_MODELS
from ...tuning import USUAL_MS
from ..work import COLUMN_FIELDS, LABELS

# A widget has a tree of its own, which the page's styles do not reach. Their variables do.
_STYLE = """
:host { font: inherit; margin: 0; }
label, .bk-slider-title { font-size: 11px; color: #5a6575; white-space: nowrap; }
.bk-slider-title { font-size: 12px; color: #1c2430; }
.bk-input { min-height: 24px; height: 24px; min-width: 0; padding: 0 5px; font: inherit;
            border-color: var(--edge, #b9c1cc); text-overflow: ellipsis; }
select.bk-input:not([multiple]) { height: 24px; padding-right: 18px;
                                  background-position: right 5px center; }
.bk-btn { padding: 2px 8px; font: inherit; height: 24px; }
"""
_LONGEST_TEXT = 2000
_UNITS = "ms", "s", "min", "h"
# The options that never change. The empty one is the default, and has the name given first.
_OPTIONS = {
    "model": ("best fitting", *STANDARD_MODELS),
    "log_time_unit": ("as it says", *_UNITS),
    "decimal": ("as it shows", ".", ","),
    "target": ("choose one…", *target_names()),
    "time_unit": ("-", *_UNITS),
    "controller_form": ("-", "ideal", "series", "parallel"),
    "controller_time_unit": ("-", *_UNITS),
    "scaling": ("-", "percent", "engineering", "model"),
    "proportional": ("-", "gain", "band"),
    "integral": ("-", "time", "repeats"),
}
_HINTS = {
    "plant": "such as 2exp(-3s)/(10s+1)",
    "window_start": "start",
    "window_end": "end",
    "steps": "100, 5; 400, -5",
    "pid": "kc, ti, td",
    "time_format": "%d.%m.%Y %H:%M:%S",
    "integral_gain": "none",
    "low": "none",
    "high": "none",
}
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
_CALMEST, BOLDEST_MS, _MS_STEP = 1.1, 2.5, 0.05
_PADE_ORDERS = range(1, 11)


def _slider(title: str, value: float, span: tuple[float, float], step: float, codes: str) -> Slider:
    shown = PrintfTickFormatter(format=codes)
    return Slider(
        title=title,
        value=value,
        start=span[0],
        end=span[1],
        step=step,
        format=shown,
        tooltips=False,
    )


def _widgets() -> dict[str, Any]:
    made: dict[str, Any] = {
        "ms": _slider("Limit on Ms", USUAL_MS, (_CALMEST, BOLDEST_MS), _MS_STEP, "%.2f"),
        "gain_error": _slider("Plant's gain", 1, (0.05, 4), 0.05, "× %.2f"),
        "delay_error": _slider("Plant's delay", 0, (-1, 1), 0.01, "%+.4g"),
        "pade": Switch(label=LABELS["pade"]),
    }
    options = {
        name: [("", default), *((key, key) for key in keys)]
        for name, (default, *keys) in _OPTIONS.items()
    }
    options["form"] = [("ideal", "ideal"), ("parallel", "parallel")]
    options["pade_order"] = [(str(order), str(order)) for order in _PADE_ORDERS]
    options |= {name: [("", "")] for name in (*COLUMN_FIELDS, "method", "structure")}
    for name, offered in options.items():
        made[name] = Select(title=LABELS[name], options=offered, value=offered[0][0])
    for name in LABELS.keys() - made.keys() - {"log"}:
        hint = _HINTS.get(name, "")
        made[name] = TextInput(title=LABELS[name], placeholder=hint, max_length=_LONGEST_TEXT)
    return made


def _value_name(widget: Any) -> str:
    """A text's `value` waits for Enter, and its `value_input` does not."""
    if isinstance(widget, TextInput):
        return "value_input"
    return "active" if isinstance(widget, Switch) else "value"


class Fields:
    """`on_edit` gets the name of a field that the user has changed, or of a button."""

    def __init__(self, on_edit: Callable[[str], None]) -> None:
        self._on_edit, self._is_quiet = on_edit, False
        self._inputs = _widgets()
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

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        self._is_quiet = True
        try:
            yield
        finally:
            self._is_quiet = False

    def write(self, texts: Mapping[str, str]) -> None:
        """This does not count as an edit."""
        with self._quietly():
            for name, text in texts.items():
                widget = self._inputs[name]
                if isinstance(widget, TextInput):
                    widget.update(value=text, value_input=text)
                elif isinstance(widget, Switch):
                    widget.active = bool(text)
                else:
                    widget.value = float(text) if isinstance(widget, Slider) else text

    def reset(self, *names: str) -> None:
        self.write({name: self._defaults[name] for name in names})

    def offer(self, name: str, options: Mapping[str, str]) -> None:
        """From each key to what is shown. The one that is chosen stays on offer."""
        chosen = self.text(name)
        self._inputs[name].options = list({**options, chosen: options.get(chosen, chosen)}.items())
