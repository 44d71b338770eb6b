"""What several commands need: numbers in a flag, a figure's file, remedies."""

import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt

from .._support import spelled
from ..logs import STANDARD_INPUT

_FIGURE_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
# The remedies that are spelled differently here.
_SPELLINGS = {"rules(plant)": "ctrlrules rules PLANT", "steps": "--step"}


def as_flag(name: str) -> str:
    return _SPELLINGS.get(name) or "--" + name.replace("_", "-")


def with_flags(text: str) -> str:
    """A remedy names a Python argument; here it is a flag."""
    return spelled(text, as_flag)


def check_folder(name: str) -> None:
    if not Path(name).parent.is_dir() or Path(name).is_dir():
        raise ValueError(f"cannot write {name!r}: its folder does not exist, or it is a folder")


def check_figure(name: str | None, source: str | None) -> None:
    """Before any work is done, and so that a slip of the hand cannot overwrite data."""
    if name is None:
        return
    path = Path(name)
    if path.suffix.lower() not in _FIGURE_FORMATS:
        raise ValueError(
            f"--plot needs a name that ends in {', '.join(_FIGURE_FORMATS)}, not {name!r}"
        )
    check_folder(name)
    if source and path.exists() and is_file(source) and path.samefile(source):
        raise ValueError(f"--plot would overwrite the log {name!r}; choose another name")


def save(draw: Callable[[], object], name: str | None) -> None:
    if name is not None:
        matplotlib.use("Agg")
        draw()
        image = io.BytesIO()  # an earlier figure stays whole if drawing fails
        plt.gcf().savefig(image, format=Path(name).suffix[1:].lower(), dpi=110)
        plt.close()
        Path(name).write_bytes(image.getvalue())


def is_file(text: str) -> bool:
    try:
        return Path(text).exists()
    except (OSError, ValueError):
        return False


def is_the_log(path: Path, source: str) -> bool:
    if source != STANDARD_INPUT:
        return is_file(source) and path.samefile(source)
    try:
        return os.path.samestat(path.stat(), os.fstat(0))
    except OSError:
        return False


def numbers(text: str, option: str, example: str, blanks: tuple[Any, ...]) -> list[Any]:
    parts = [part.strip() for part in text.split(",")]
    try:
        if len(parts) > len(blanks):
            raise ValueError
        parts += [""] * (len(blanks) - len(parts))
        return [float(part) if part else blank for part, blank in zip(parts, blanks, strict=True)]
    except ValueError:
        raise ValueError(
            f"{option} takes numbers with commas between, such as {example}, not {text.strip()!r}"
        ) from None
