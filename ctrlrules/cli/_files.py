"""The files that a command writes. A typing error must not overwrite the user's data."""

import io
import os
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt

from ..app import is_report
from ..logs import STANDARD_INPUT

_FIGURES = ".png", ".svg", ".pdf", ".jpg", ".jpeg"


def is_file(text: str) -> bool:
    try:
        return Path(text).exists()
    except (OSError, ValueError):
        return False


def _is_the_log(path: Path, source: str) -> bool:
    if source != STANDARD_INPUT:
        return is_file(source) and path.samefile(source)
    try:
        return os.path.samestat(path.stat(), os.fstat(0))
    except OSError:
        return False


def check_files(options: Namespace) -> None:
    """Reject the names of --plot, --report and --save that must not be written, before any work.

    A figure or an earlier report may be replaced. Any other file needs --overwrite.
    """
    given = vars(options)
    plot, report = given.get("plot"), given.get("report")
    save = None if given.get("export") is None else options.save
    if plot is not None and Path(plot).suffix.lower() not in _FIGURES:
        raise ValueError(f"--plot needs a name that ends in {', '.join(_FIGURES)}, not {plot!r}")
    if report is not None and Path(report).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--report needs a name that ends in .html, not {report!r}")
    for flag, name in (("--plot", plot), ("--report", report), ("--save", save)):
        if name is None:
            continue
        path = Path(name)
        if not path.parent.is_dir() or path.is_dir():
            raise ValueError(f"cannot write {name!r}: its folder does not exist, or it is a folder")
        if path.exists() and _is_the_log(path, given.get("log") or given.get("plant", "")):
            raise ValueError(f"{flag} would overwrite the log {name!r}; choose another name")
        if save and flag != "--save" and Path(save).resolve() == path.resolve():
            raise ValueError(f"--save and {flag} name the same file; choose another name")
    remedy = "choose another name, or give --overwrite"
    if report and Path(report).exists() and not (options.overwrite or is_report(Path(report))):
        raise ValueError(f"{report!r} exists and is not a report; {remedy}")
    if save and Path(save).exists() and not options.overwrite:
        raise ValueError(f"{save!r} exists; {remedy}")


def save_figure(draw: Callable[[], object], name: str | None) -> None:
    if name is not None:
        matplotlib.use("Agg")
        draw()
        image = io.BytesIO()  # an earlier figure stays whole if drawing fails
        plt.gcf().savefig(image, format=Path(name).suffix[1:].lower(), dpi=110)
        plt.close()
        Path(name).write_bytes(image.getvalue())
