"""What the reader cannot settle is asked once, with its best guess at every answer."""

from collections.abc import Mapping
from typing import NamedTuple

from .._support import advice
from ..loops import PID
from ._request import Request


class Blank(NamedTuple):
    """An answer that cannot be guessed, with the words that stand in for it."""

    flag: str  # on the command line
    python: str

    def __repr__(self) -> str:
        return self.python


SOME_STEPS = Blank("TIME,SIZE", "[(TIME, SIZE)]")
SOME_PID = Blank("KC,TI,TD", "cr.PID(KC, TI, TD)")
SOME_LEVEL, SOME_FORMAT, SOME_SPACING = (Blank(w, w) for w in ("LEVEL", "FORMAT", "SPACING"))


class QuestionError(ValueError):
    """The error for a log that cannot be read without more arguments.

    `question` asks for the arguments in `guess`. The message ends with them as a Python call.
    """

    question: str
    guess: Mapping[str, object]


class Questions:
    """The open points of a log. Reading goes on with the guesses, so as to find them all."""

    def __init__(self) -> None:
        self._asked: list[str] = []
        self.guess: dict[str, object] = {}

    def __bool__(self) -> bool:
        return bool(self._asked)

    def ask(self, question: str, **guess: object) -> None:
        if question not in self._asked:
            self._asked.append(question)
        self.guess |= guess

    def together(self) -> str:
        text = self._asked[0]
        for question in self._asked[1:]:
            text = advice("{text}. Also, {question}", text=text, question=question)
        return text


def question_error(
    question: str, guess: Mapping[str, object], source: str, request: Request
) -> QuestionError:
    """The error that asks a question, and ends with the call that would answer it.

    `source` is the first argument of the call that led to the question, as it can be written.
    """
    answers = {**request.given, **(request.fitting or {}), **guess}
    function = "read_log" if request.fitting is None and "input_before" not in guess else "fit"
    written = (f"{k}={'cr.' if isinstance(v, PID) else ''}{v!r}" for k, v in answers.items())
    call = f"cr.{function}({', '.join([source, *written])})"
    error = QuestionError(advice("{question}. Best guess: {call}", question=question, call=call))
    error.question, error.guess = question, dict(guess)
    return error
