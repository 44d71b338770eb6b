"""A log on the command line: its flags, its questions and its report."""

import math
import re
import shlex
from argparse import Namespace
from collections.abc import Mapping

from .._support import activity, advice, check, wrapped
from ..identification import Columns, Fit, fit_columns
from ..logs import STANDARD_INPUT, Blank, Log, QuestionError, split_step
from ..loops import PID
from ._files import is_file
from ._flags import as_flag, numbers, with_flags

# The options that `read_log` takes as they are, and that mean nothing for a typed plant.
_READING = "time", "input", "output", "set_point", "time_format", "decimal", "sheet"
_BARE = re.compile(r"[\w.,:/=+@-]+")
# Between double quotes, which every shell knows, these still mean something to one of them.
_NEEDS_SINGLE_QUOTES = re.compile(r'["$`!]|\\(?=\\|$)')


def names_a_log(text: str) -> bool:
    """Whether an argument is meant as a file, even if there is no such file."""
    has_suffix = re.search(r"\.(?:[A-Za-z]{3,4}|gz|parquet)$", text)
    return text == STANDARD_INPUT or is_file(text) or bool(has_suffix)


def _step(text: str) -> tuple[str, float]:
    try:
        if (parts := split_step(text)) is None:
            raise ValueError
        return parts[0], float(parts[1])
    except ValueError:
        raise ValueError(
            "--step takes a time and a size with one comma between, such as 100,2.5, not "
            f"{text.strip()!r}; repeat --step for each step"
        ) from None


def _logged_pid(text: str) -> PID:
    return PID(*numbers(text, "--pid", "2.4,4,0.5", (math.nan, math.inf, 0.0, 0.0, 1.0, 1.0)))


def _quoted(word: str) -> str:
    if _BARE.fullmatch(word):
        return word
    return shlex.quote(word) if _NEEDS_SINGLE_QUOTES.search(word) else f'"{word}"'


def command_line(typed: list[str], guess: Mapping[str, object]) -> str:
    """Return the command as typed, plus the guessed flags. Of two equal flags, the last counts."""
    words = ["ctrlrules", *typed]
    for name, value in guess.items():
        words += [as_flag(name), value.flag if isinstance(value, Blank) else str(value)]
    return " ".join(map(_quoted, words))


@activity.shown("reading the log")
def read(name: str, options: Namespace) -> Log:
    """Return the log, and keep its file's further `columns` in the options, for `fitted`."""
    arguments = {key: getattr(options, key) for key in (*_READING, "sample_time", "time_unit")}
    steps = options.step and [_step(text) for text in options.step]
    pid = None if options.pid is None else _logged_pid(options.pid)
    try:
        options.columns = Columns(
            name, arguments | {"steps": steps, "pid": pid}, options.disturbance
        )
        return options.columns.log()
    except QuestionError as error:
        if options.command == "analyze" and "pid" in error.guess:  # there, --pid is what to judge
            raise ValueError(
                "the log shows no input column; name it with --input, or else make a model with "
                "ctrlrules fit LOG --pid KC,TI,TD, and analyze that"
            ) from None
        line = command_line(options.typed, error.guess)
        message = advice("{question}. Best guess: {line}", question=error.question, line=line)
        raise ValueError(message) from None


def read_if_a_log(options: Namespace) -> Log | None:
    text = options.plant
    if names_a_log(text):
        return read(text, options)
    for name in (*_READING, "step", "pid", "model", "input_before", "window", "disturbance"):
        if getattr(options, name) is not None:
            raise ValueError(f"{as_flag(name)} is for a log, but there is no file {text.strip()!r}")
    return None


@activity.shown("fitting a model")
def fitted(log: Log, options: Namespace) -> Fit:
    window = options.window and numbers(options.window, "--window", "100,400", (None, None))
    before = options.input_before
    before = None if before is None else check.real(before, "input_before")
    return fit_columns(log, options.columns, options.model or "auto", before, window)


def controller_step(options: Namespace, log: Log | None) -> float | None:
    """Return the controller's sample time, if given. For a log, --sample-time is the rows'."""
    step = options.controller_sample_time
    return options.sample_time if step is None and log is None else step


def model_time_unit(options: Namespace, log: Log | None) -> str | None:
    """Return the model's time unit. A log whose unit is known has been converted to seconds."""
    return (log.time_unit if log else None) or options.time_unit


def fit_text(found: Fit, warnings: bool = True) -> str:
    lines = f"{found.log}\n{found}".splitlines()
    lines = lines[: len(lines) - len(found.warnings)]
    lines += [f"warning: {with_flags(each)}" for each in found.warnings] if warnings else []
    return "\n".join(map(wrapped, lines))
