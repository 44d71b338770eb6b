"""What each command does. Each returns the text to print."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from .._support import message_of
from ..app import LogFile, serve
from ..logs import STANDARD_INPUT, content_of
from ..systems import parse
from ..tuning import list_rules
from . import _analyze, _json, _margins, _tune
from ._files import check_files, save_figure
from ._flags import with_flags
from ._log import fit_text, fitted, names_a_log, read

_LAST_PORT = 65535


def _fit(options: Namespace) -> str:
    found = fitted(read(options.log, options), options)
    save_figure(found.plot, options.plot)
    return _json.dumps(_json.fit(found)) if options.json else fit_text(found)


def _rules(options: Namespace) -> str:
    found = list_rules(None if options.plant is None else parse(options.plant))
    return _json.dumps(_json.rules(found)) if options.json else repr(found)


def _app(options: Namespace) -> str:
    if options.port is not None and not 0 <= options.port <= _LAST_PORT:
        raise ValueError(f"--port takes a number from 0 to {_LAST_PORT}, not {options.port}")
    start = options.plant and options.plant.strip()
    if start and names_a_log(options.plant):
        name = "log.csv" if start == STANDARD_INPUT else Path(start).name
        start = LogFile(name, content_of(options.plant))
    elif start:
        parse(start)
    serve(start or None, options.port, not options.no_browser, partial(print, flush=True))
    return ""


_COMMANDS = {
    "tune": _tune.run,
    "analyze": _analyze.run,
    "margins": _margins.run,
    "fit": _fit,
    "rules": _rules,
    "app": _app,
}


def run(options: Namespace) -> str:
    check_files(options)
    try:
        return _COMMANDS[options.command](options)
    except ValueError as error:
        raise ValueError(with_flags(message_of(error))) from None
