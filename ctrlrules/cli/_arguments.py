"""The commands and their options. Nothing here imports python-control."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .. import __version__

_EXAMPLES = """examples:
  ctrlrules tune "exp(-3s)/(s(s+1))" --plot ipd.png
  ctrlrules tune step.csv --plot step.png --report step.html
  ctrlrules app step.csv
  ctrlrules tune step.csv --rule simc --controller pi
  ctrlrules tune step.csv --export logix-pid-dependent --limits 0,100 --pv-span 0,200
  ctrlrules tune step.csv --export c --limits 0,100 --save oven.c
  ctrlrules analyze "exp(-s)/(4s+1)" --pid 2.4,4,0.5
  ctrlrules analyze step.csv --target logix-pid-dependent --output-span 0,100 --compare
      --settings KP=2,KI=0.5,KD=0,CA=0,MINS=0,MAXS=200,UPD=1
  ctrlrules fit step.csv --output temperature
  ctrlrules fit level.csv --step 100,5
  ctrlrules rules"""
_PLANT = 'a transfer function, such as "2exp(-3s)/(10s+1)"'
_UNIT = (
    "which is the second for any log whose unit is known, even one in minutes, "
    "and else the plant's or the log's own"
)
LOG_OPTIONS = (
    "time",
    "input",
    "output",
    "set_point",
    "sample_time",
    "time_format",
    "decimal",
    "sheet",
    "step",
    "pid",
    "model",
    "input_before",
    "window",
)
# The catalogue itself needs python-control. A test keeps the two equal.
TARGETS = (
    *("logix-pid-dependent", "logix-pid-independent"),
    *("logix-pide-dependent", "logix-pide-independent"),
    *("siemens-pid-compact", "arduino-pid", "simple-pid", "marlin", "klipper", "esphome"),
    *("wpilib", "ros-control-toolbox", "matlab-pid", "matlab-pidstd", "matlab-pid2"),
    *("simulink-2dof-parallel", "generic"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def _command(commands: Any, name: str, summary: str, plots: bool = True) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    if plots:
        parser.add_argument("--plot", metavar="FILE", help="write a figure: .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")
    return parser


def _log_options(parser: argparse.ArgumentParser, with_pid_and_model: bool = True) -> None:
    """In `analyze`, --pid and --model have other meanings."""
    add = parser.add_argument_group("reading and fitting a log").add_argument
    add("--time", metavar="COL", help="the time column, by name or by number from 1")
    add("--input", metavar="COL", help="the process input, which is the controller's output")
    add("--output", metavar="COL", help="the process output, which is the measurement")
    add("--set-point", metavar="COL", help="the set point, if its name does not show it")
    add(
        "--step",
        action="append",
        metavar="TIME,SIZE",
        help="with no input column: when the input changed, and by how much; may be repeated",
    )
    if with_pid_and_model:
        add(
            "--pid",
            metavar="KC,TI,TD",
            help="with a set point but no input column: the controller that ran, in the ideal "
            "form; TF,B,C may follow, for its derivative filter and set-point weights",
        )
    add(
        "--sample-time",
        type=float,
        metavar="T",
        help="the rows' spacing in --time-unit, if there is no time column",
    )
    add(
        "--time-unit",
        metavar="UNIT",
        help="ms, s, min or h: the unit of the log's or the plant's time; a log is then "
        "converted to seconds",
    )
    add(
        "--time-format",
        metavar="CODES",
        help='for stamps in an unusual form, such as "%%d.%%m.%%y %%H%%M%%S"',
    )
    add("--decimal", metavar="MARK", help="the decimal mark, if the numbers do not show it")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    if with_pid_and_model:
        add("--model", metavar="KIND", help="auto (default), fopdt, sopdt, ipdt or ifopdt")
    add("--input-before", type=float, metavar="U", help="the input before the log's first row")
    add("--window", metavar="START,END", help="fit only these times; either may be left empty")


def _scale_options(add: Callable[..., object], output_default: str = "") -> None:
    add("--pv-span", metavar="LOW,HIGH", help="the controller's scale for the measurement")
    add(
        "--output-span",
        metavar="LOW,HIGH",
        help=f"the plant's input at 0 and at 100 %% of the controller's output{output_default}",
    )
    add("--controller-form", metavar="FORM", help="for generic: ideal, series or parallel")
    add("--controller-time-unit", metavar="UNIT", help="for generic: ms, s, min or h")
    add(
        "--scaling",
        metavar="KIND",
        help="for generic: percent (%% of output per %% of PV span), engineering (%% of output "
        "per PV unit) or model (the model's own units)",
    )
    add("--proportional", metavar="KIND", help="for generic: gain or band")
    add("--integral", metavar="KIND", help="for generic: time or repeats")


def _export_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("putting the design in a controller").add_argument
    add(
        "--export",
        metavar="TARGET",
        help=f"print its settings for {', '.join(TARGETS)}; or its code in c or python",
    )
    _scale_options(add, " (default: --limits, if that is a whole range such as 0,100 or 4,20)")
    add(
        "--rate-limit",
        type=float,
        metavar="R",
        help=f"for code: the output's largest change per time unit, {_UNIT}",
    )
    add("--name", help="for code: the controller's name")
    add("--save", metavar="FILE", help="write the code or the settings to a new file")
    add("--overwrite", action="store_true", help="let --save or --report replace any file")


def _settings_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the settings in a controller, in place of --pid").add_argument
    add("--target", help=f"the controller: {', '.join(TARGETS)}")
    add(
        "--settings",
        action="append",
        metavar="NAME=VALUE,...",
        help="under the controller's own names; may be repeated",
    )
    add("--action", help="heating or cooling, where no setting shows it")
    _scale_options(add)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ctrlrules",
        description="Tune and check controllers for processes with dead time, exactly.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"ctrlrules {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    tune = _command(
        commands, "tune", "recommend gains for a plant or a logged test, beside every rule"
    )
    add = tune.add_argument
    add("plant", metavar="PLANT_OR_LOG", help=f"{_PLANT}, or a log as for fit")
    add(
        "--rule",
        action="append",
        metavar="NAME",
        help="only this rule, as published; may be repeated",
    )
    add(
        "--ms", type=float, help="the limit on Ms (default: 1.6); sets a rule's speed if it has one"
    )
    add(
        "--controller",
        metavar="TYPE",
        help="pi, pid or ipd; with one --rule, pd too; with none, smith, dob or imc for the "
        "optimal one",
    )
    add(
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="with one --rule: one of its options",
    )
    add(
        "--filter-ratio",
        type=float,
        metavar="R",
        help="derivative filter over td (default: 0.1; as published with one --rule)",
    )
    add(
        "--structures",
        action="store_true",
        help="add the optimal Smith predictor, observer and IMC; for one alone, give --rule "
        "optimal-smith, optimal-dob or optimal-imc",
    )
    add(
        "--delay-error",
        metavar="SHARE",
        help="the limits hold for this error in the delay, or between two factors LOW,HIGH "
        "(default: 0.2 with a structure, else 0)",
    )
    add("--noise-gain", type=float, metavar="N", help="limit the controller's high-frequency gain")
    add(
        "--form",
        default="ideal",
        choices=["ideal", "series", "parallel", "band"],
        help="the form of the gains",
    )
    add("--report", metavar="FILE.html", help="write it all as one page, to keep or to print")
    add = tune.add_argument_group("the real loop, for the recommendation").add_argument
    add("--limits", metavar="LOW,HIGH", help="the actuator's range (default: 0,100)")
    add("--noise", type=float, metavar="SD", help="the sensor's noise (default: from the log)")
    add(
        "--actuator-noise",
        type=float,
        metavar="SD",
        help="how much that noise may move the controller's output",
    )
    add(
        "--controller-sample-time",
        type=float,
        metavar="T",
        help=f"how often the controller runs, in the model's time unit, {_UNIT} (default: as the "
        "log; for a plant, --sample-time too)",
    )
    _export_options(tune)
    _log_options(tune)

    analyze = _command(commands, "analyze", "check given gains on a plant or a logged test")
    add = analyze.add_argument
    add("plant", metavar="PLANT_OR_LOG", help=f"{_PLANT}, or a log as for fit")
    add(
        "--pid",
        metavar="KC,TI,TD",
        help="the ideal form; TI and TD may be left out, and TI may be inf",
    )
    add(
        "--structure",
        default="pid",
        choices=["pid", "ipd", "dob", "smith"],
        help="how the PID is wired",
    )
    add(
        "--filter-ratio",
        type=float,
        default=0.0,
        metavar="R",
        help="derivative filter over td (default: 0)",
    )
    add(
        "--model",
        metavar="PLANT",
        help="the model in a dob or smith structure (default: the plant)",
    )
    add(
        "--controller-sample-time",
        type=float,
        metavar="T",
        help="how often the controller runs, for its sampled margins, in the model's time unit, "
        f"{_UNIT} (for a plant, --sample-time too)",
    )
    add("--compare", action="store_true", help="show the recommended gains beside these")
    _settings_options(analyze)
    _log_options(analyze, with_pid_and_model=False)

    fit = _command(commands, "fit", "fit a model to a logged test")
    fit.add_argument(
        "log",
        metavar="LOG",
        help="a text, .xlsx, .mat or Parquet file, also in a .gz or .zip; - for standard input",
    )
    _log_options(fit)

    rules = _command(commands, "rules", "list the tuning rules", plots=False)
    rules.add_argument(
        "plant", metavar="PLANT", nargs="?", help="keep only the rules that apply to it"
    )

    summary = "tune in the browser, by looking and trying"
    add = commands.add_parser(
        "app", help=summary, description=summary, allow_abbrev=False
    ).add_argument
    add("plant", metavar="PLANT_OR_LOG", nargs="?", help=f"what to open on: {_PLANT}, or a log")
    add("--port", type=int, metavar="N", help="on 127.0.0.1 (default: 5006, or else a free one)")
    add("--no-browser", action="store_true", help="only print the page's address")
    return parser


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """The result has the arguments too, as `typed`."""
    # A leading space keeps a negative gain, as in -2/(s+1) or -1,5, from being read as an option.
    guarded = [" " + a if re.match(r"-(?!-|h$|$)", a) else a for a in arguments]
    return _parser().parse_args(guarded, argparse.Namespace(typed=list(arguments)))
