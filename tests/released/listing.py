"""The public interface as lines of text, one promise in each.

`python -m tests.released.listing` appends what is new to `interface.txt`. No line is ever removed.
"""

import argparse
import ast
import contextlib
import dataclasses
import inspect
import io
import json
from pathlib import Path

import matplotlib.pyplot as plt

import ctrlrules as cr
from ctrlrules import cli
from ctrlrules.tuning import _rule, rules

LIST = Path(__file__).with_name("interface.txt")
PLANT = "exp(-s)/(4s+1)"
_REQUIRED = inspect.Parameter.empty
# What makes a result work with operators, `len`, indexing and Jupyter.
PROTOCOLS = [
    *(f"__{side}{name}__" for side in ("", "r") for name in ("add", "sub", "mul", "truediv")),
    *("__pow__", "__neg__", "__pos__", "__getitem__", "__len__", "__contains__", "_repr_html_"),
]


def released():
    lines = LIST.read_text("utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def _call(name, function):
    """Without annotations or private names. A default that is not a plain value is an ellipsis."""

    def bare(place, parameter):
        if parameter.name.startswith("_"):
            parameter = parameter.replace(name=f"_{place}")
        plain = isinstance(parameter.default, int | float | str | tuple | range | None)
        default = parameter.default if plain or parameter.default is _REQUIRED else ...
        return parameter.replace(annotation=parameter.empty, default=default)

    parameters = [
        bare(*each) for each in enumerate(inspect.signature(function).parameters.values())
    ]
    while parameters and parameters[-1].name[0] == "_" and parameters[-1].default is not _REQUIRED:
        parameters.pop()
    return f"call {name}{inspect.Signature(parameters)}".replace("=Ellipsis", "=...")


def _members(name, cls):
    """What ctrlrules defines on a class, and which classes of others it extends."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("ctrlrules")]
    for base in cls.__mro__[1:-1]:
        is_internal = base in own and base.__name__ not in cr.__all__
        if not (is_internal or base.__name__.startswith("_") or base.__module__.endswith("abc")):
            yield f"class {name} extends {base.__name__}"
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in dict.fromkeys([*fields, *(member for base in own for member in vars(base))]):
        if member in PROTOCOLS:
            yield f"name {name}.{member}"
        elif not member.startswith("_"):
            found = getattr(cls, member, None)
            is_method = inspect.isfunction(found)
            yield _call(f"{name}.{member}", found) if is_method else f"name {name}.{member}"
            if isinstance(found, property) and found.fset:
                yield f"settable {name}.{member}"


def _names(prefix, items):
    for name, item in items.items():
        if inspect.isfunction(item) or "__init__" in vars(item):
            yield _call(prefix + name, item)
        else:
            yield f"name {prefix}{name}"
        if inspect.isclass(item):
            yield from _members(prefix + name, item)


def _for_rule_authors():
    """The public part of the classes that a formula receives is what their docstrings say."""
    public = {
        "Task": ["controller", "warnings", "parameters", "pid", "plant"],
        "Model": ["gain", "delay", "integrators", "lags", "leads", "lag", "lag_product"],
    }
    for name in rules.__all__:
        item = getattr(rules, name)
        yield _call(f"tuning.rules.{name}", item) if name.islower() else f"name tuning.rules.{name}"
        members = {*vars(item), *getattr(item, "__dataclass_fields__", ())}
        yield from (f"name tuning.rules.{name}.{m}" for m in public.get(name, ()) if m in members)


def _python():
    yield from _names("", {name: getattr(cr, name) for name in cr.__all__})
    yield from _names("tuning._rule.", {"Rule": _rule.Rule, "ideal": _rule.ideal})
    for method in ("model", "lagged_model"):
        yield _call(f"tuning._rule.Task.{method}", getattr(_rule.Task, method))
    yield from _for_rule_authors()
    yield _call("cli.main", cli.main)
    yield from _members("rules[...]", type(cr.rules()))
    row = cr.pade_check(cr.ipdt(0.5, 1), [1]).rows[0]
    yield from (f"field {k} of PadeCheck.rows[...] is {name}" for k, name in enumerate(row._fields))
    yield from (f"name ParseError.{name}" for name in vars(cr.ParseError("")))


def _keys():
    """The keys of the mappings that functions return, and the signals of the structures."""
    plant, pid = cr.parse(PLANT), cr.PID(1, 4, 0.5)
    loop = cr.pid_loop(plant, pid)
    found = {f"PID.gains {form}": pid.gains(form, "s") for form in ("ideal", "series", "parallel")}
    found["PID.gains band"] = pid.gains("band", "s")
    found["DiscretePID.coefficients"] = cr.DiscretePID(pid, 1).coefficients()
    found |= {name: getattr(cr, name)(loop) for name in cr.__all__ if name.endswith("_plot")}
    plt.close("all")
    for name in ("pid_loop", "ipd_loop", "dob_loop", "smith_loop", "imc_loop"):
        built = getattr(cr, name)(plant, 1.0 if name == "imc_loop" else pid)
        found[name] = built.inputs + built.signals
    yield from (f"key {key} of {name}" for name, keys in found.items() for key in keys)


def _rules():
    for rule in cr.rules():
        yield f"rule {rule.name} tunes {rule.controllers[0]} by default"
        yield from (f"rule {rule.name} tunes {kind}" for kind in rule.controllers[1:])
        yield from (f"rule {rule.name} takes {option}" for option in rule.options)


def _flags(parser, command):
    positions = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from _flags(inner, f"{command} {name}")
            continue
        for flag in action.option_strings or [f"argument {positions.index(action) + 1}"]:
            takes = {0: "no value", "?": "an optional value"}.get(action.nargs, "a value")
            if isinstance(action, argparse._AppendAction):
                takes += ", repeatedly"
            yield f"flag {command} {flag} takes {takes}"
            yield from (f"flag {command} {flag} accepts {value}" for value in action.choices or ())
            if action.default and action.default != argparse.SUPPRESS:
                yield f"flag {command} {flag} defaults to {action.default}"
    required = [a.option_strings or ["an argument"] for a in parser._actions if a.required]
    yield f"flag {command} requires {' and '.join(names[0] for names in required) or 'nothing'}"


def _paths(value, path):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from _paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _paths(inner, f"{path}[]")


def _json():
    log = str(cr.example_log())
    for arguments in (
        ["tune", PLANT, "--rule", "simc", "--rule", "optimal-pi"],
        ["tune", log, "--rule", "simc", "--rule", "amigo"],
        ["analyze", PLANT, "--pid", "1,4"],
        ["fit", log],
        ["rules"],
    ):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert cli.main([*arguments, "--json"]) == 0
        yield from _paths(json.loads(printed.getvalue()), f"json {arguments[0]}")


def current():
    lines = [*_python(), *_keys(), *_rules(), *_flags(cli._arguments._parser(), "ctrlrules")]
    return list(dict.fromkeys([*lines, *_json()]))


def _arguments(line):
    """The names by position, the defaults by name (None if required), and the * and ** ones."""
    found = ast.parse(f"def f({line.partition('(')[2]}: ...").body[0].args
    positional = [argument.arg for argument in found.posonlyargs + found.args]
    defaults = [None] * (len(positional) - len(found.defaults)) + found.defaults + found.kw_defaults
    names = positional + [argument.arg for argument in found.kwonlyargs]
    by_name = {name: each and ast.unparse(each) for name, each in zip(names, defaults, strict=True)}
    return positional, by_name, (bool(found.vararg), bool(found.kwarg))


def accepts_every_call(new, old):
    """Whether each call that the signature `old` allowed means the same under `new`."""
    (places, defaults, starred), (old_places, old_defaults, old_starred) = map(
        _arguments, (new, old)
    )
    return (
        places[: len(old_places)] == old_places
        and all(name in defaults for name in old_defaults)
        and all(defaults[name] == default for name, default in old_defaults.items() if default)
        and all(default for name, default in defaults.items() if name not in old_defaults)
        and all(has or not had for has, had in zip(starred, old_starred, strict=True))
    )


def broken(promises, lines):
    """The promises that these lines do not keep."""
    calls = {line.partition("(")[0]: line for line in lines if line.startswith("call ")}

    def kept(promise):
        successor = calls.get(promise.partition("(")[0])
        return accepts_every_call(successor, promise) if successor else promise in lines

    return [promise for promise in promises if not kept(promise)]


if __name__ == "__main__":
    known = released()
    with LIST.open("a", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in current() if line not in known)
