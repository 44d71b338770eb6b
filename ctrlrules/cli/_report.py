"""`tune --report`: the command's whole answer as one page."""

from argparse import Namespace
from pathlib import Path

from ..app import Case, Report, is_report
from ..export import Export
from ..identification import Fit, evidence_of
from ..logs import STANDARD_INPUT
from ..tuning import Comparison, Design, basis_of, process_of, worst_plausible_ms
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


def _case(design: Design, found: Fit | None, step: float | None) -> Case:
    timing = {"sample_time": step, "controller_delay": basis_of(design).controller_delay}
    worst = worst_plausible_ms(process_of(found, timing), design) if found else None
    step = step or design.parameters.get("sample_time")
    sampled = design.sampled_margins(step) if step else None
    return Case("design", design.rule, design, sampled, worst_ms=worst)


def write_report(
    options: Namespace,
    table: Comparison,
    design: Design | None,
    found: Fit | None,
    step: float | None,
    time_unit: str | None,
    export: Export | None,
) -> None:
    """`design` is the answer, if there is one. `step` is the controller's sample time, if given."""
    subject = options.plant.strip()
    if found:
        subject = "standard input" if subject == STANDARD_INPUT else Path(subject).name
        step = step or found.log.sample_time
    is_refused = found and evidence_of(found).objection and not options.rule
    report = Report(
        subject,
        found,
        [_case(design, found, step)] if design else [],
        table.recommendation,
        None if is_refused else table,
        command_line(options.typed, {}),
        with_flags,
        options.form,
        time_unit,
        export,
    )
    Path(options.report).write_bytes(report.html())
