"""`tune --report`: the command's whole answer as one page."""

from argparse import Namespace
from pathlib import Path

from ..app import Case, Report, is_report
from ..export import Export
from ..identification import Fit, evidence_of
from ..logs import STANDARD_INPUT
from ..tuning import Comparison, Design
from ._log import command_line
from ._shared import check_folder, is_the_log, with_flags

_SUFFIXES = ".html", ".htm"


def check_report(options: Namespace) -> None:
    """Before any work is done. An earlier report may be replaced, and no other file by mistake."""
    name = options.report
    if name is None:
        return
    path = Path(name)
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"--report needs a name that ends in .html, not {name!r}")
    check_folder(name)
    if options.save and Path(options.save).resolve() == path.resolve():
        raise ValueError("--save and --report name the same file; choose another name")
    if path.exists() and is_the_log(path, options.plant):
        raise ValueError(f"--report would overwrite the log {name!r}; choose another name")
    if path.exists() and not (options.overwrite or is_report(path)):
        raise ValueError(
            f"{name!r} exists and is not a report; choose another name, or give --overwrite"
        )


def write_report(
    options: Namespace,
    table: Comparison,
    design: Design | None,
    found: Fit | None,
    time_unit: str | None,
    export: Export | None,
) -> None:
    """`design` is the answer, if there is one."""
    subject = options.plant.strip()
    if found:
        subject = "standard input" if subject == STANDARD_INPUT else Path(subject).name
    is_refused = found and evidence_of(found).objection and not options.rule
    report = Report(
        subject,
        found,
        [Case.of("design", design.rule, design, design.sample_time)] if design else [],
        table.recommendation,
        None if is_refused else table,
        command_line(options.typed, {}),
        with_flags,
        options.form,
        time_unit,
        export,
    )
    Path(options.report).write_bytes(report.html())
