"""What the reader cannot settle is asked once, with its best guess at every answer."""

from collections.abc import Mapping
from typing import NamedTuple

from .._support import advice


class Blank(NamedTuple):
    """An answer that cannot be guessed, with the word that stands in for it."""

    word: str

    def __repr__(self) -> str:
        return self.word


class QuestionError(ValueError):
    """`question` asks for the arguments in `guess`. The message ends with them as a Python call."""

    question: str
    guess: Mapping[str, object]


class Questions:
    """Collects the open points. Reading goes on with the guesses, so as to find them all."""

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
    question: str, guess: Mapping[str, object], source: str, given: Mapping[str, object]
) -> QuestionError:
    """`source` and `given` are the arguments of the call that led to the question."""
    answers = {**given, **guess}
    before = answers.pop("input_before", None)
    call = f"cr.read_log({', '.join([source, *(f'{k}={v!r}' for k, v in answers.items())])})"
    if before is not None:
        call = f"cr.fit({call}, input_before={before!r})"
    error = QuestionError(advice("{question}. Best guess: {call}", question=question, call=call))
    error.question, error.guess = question, dict(guess)
    return error
