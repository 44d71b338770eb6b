"""Generated C and Python, against the package's own controllers."""

import ast
import copy
import math
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.export._subject import Subject
from tests.structures import KADAM, LAG, LOOPS, TANK

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
needs_c = pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wconversion"]
STRICT += ["-Wdouble-promotion"]
FLOAT = "-DLOOP_FLOAT"

CONTROLLERS = {
    **{name: loop for name, (_, loop) in LOOPS.items()},
    "imc, only a delay": cr.imc_loop(cr.delay(2.2), 1),
    "smith, no state": cr.smith_loop(2 * cr.delay(2.2), cr.PID(0.1, 1)),
    "dob, with a PI": cr.dob_loop(TANK, cr.PID(1, 80, b=0.5)),
    "compensator": cr.tune(LAG, "modulus-optimum-load", disturbance_lag=4),
    "pid": cr.PID(1.7, 6, 0.8, 0.1, b=0.6, c=0.3, output_filter=0.2),
    "cooling pi": cr.PID(-0.8, 3),
    "i-pd": cr.PID(1.2, 5, 0.5, b=0, c=0),
    "pd": cr.PID(2, td=1, filter_time=0.3),
    "i": cr.PID.from_parallel(0, 0.2),
}
STARTS = [[], [("manual", 1.5)], [("manual", 9.0), ("auto",)], [("reset", 50.5, 50.0, 1.0)]]
SETTINGS = [{"limits": (-2, 3)}, {"limits": (0, None), "rate_limit": 1.5}, {}]
_VERDICTS = {}

# It reads one call from each line, and prints the output after it.
MAIN = """
#include <stdio.h>
#define LOOP_DECLARATIONS_ONLY
#include "loop.c"
int main(void)
{
    static loop_state c;
    char call[8];
    double a, b, u;
    while (scanf("%7s %lf %lf %lf", call, &a, &b, &u) == 4) {
        if (call[0] == 'i') loop_init(&c);
        if (call[0] == 'r') loop_reset(&c, (loop_real)a, (loop_real)b, (loop_real)u);
        if (call[0] == 'm') loop_manual(&c, (loop_real)a);
        if (call[0] == 'a') loop_auto(&c);
        if (call[0] == 's' && loop_step(&c, (loop_real)a, (loop_real)b) != c.output) return 1;
        printf("%.17g\\n", (double)c.output);
    }
    return 0;
}
"""


@cache
def script(seed):
    """Calls with set-point steps, noise, mode changes, resets and failed readings."""
    rng, calls = np.random.default_rng(seed), []
    for start in STARTS:
        calls += [("init",), *start]
        r = y = 50.0
        for _ in range(400):
            r = 50 + rng.normal() if rng.random() < 0.03 else r
            y += 0.1 * (r - y) + 0.05 * rng.normal()
            rare = [("manual", rng.uniform(-4, 5)), ("auto",), ("auto",), ("step", r, math.nan)]
            calls += [each for each in rare if rng.random() < 0.015]
            calls += [("reset", r, y, 0.5)] if rng.random() < 0.003 else []
            calls.append(("step", r, y))
    return calls


def played(make, calls):
    outputs = []
    for name, *values in calls:
        if name == "init":
            controller = make()
        elif any(map(math.isnan, values)):
            with pytest.raises(ValueError, match="finite"):
                controller.step(*values)
        else:
            getattr(controller, name)(*values)
        outputs.append(controller.output)
    return np.array(outputs)


def expected(source, settings, calls):
    kind = cr.DiscretePID if isinstance(source, cr.PID) else cr.DiscreteController
    outputs = played(lambda: kind(source, 0.3, **settings), calls)
    if settings:
        at_limit = np.isin(outputs, settings["limits"])
        assert 5 < at_limit.sum() < 0.95 * at_limit.size
    return outputs


def code(source, language, **settings):
    return str(cr.export(source, language, 0.3, name="loop", **settings))


@pytest.fixture
def shared_verdict(name, monkeypatch):
    """Judge each controller under an error in the delay once, whatever its language and limits."""
    judge = Subject.assessed

    def once(*arguments):
        if name not in _VERDICTS:
            _VERDICTS[name] = judge(*arguments)
        return copy.deepcopy(_VERDICTS[name])

    monkeypatch.setattr(Subject, "assessed", once)


def compiled(folder, text, *flags):
    (folder / "loop.c").write_text(text, "ascii")
    (folder / "main.c").write_text(MAIN)
    done = subprocess.run(
        [COMPILER, *STRICT, *flags, "-O1", "loop.c", "main.c", "-o", "main"],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return folder / "main"


def loaded(text):
    names = {}
    exec(compile(text.encode("ascii"), "loop.py", "exec"), names)
    return names["Controller"]


@pytest.mark.usefixtures("shared_verdict")
@pytest.mark.parametrize("settings", SETTINGS, ids=["limits", "rate", "free"])
@pytest.mark.parametrize("name", CONTROLLERS)
@pytest.mark.slow_but_every(7)
def test_the_python_file_is_our_controller(name, settings):
    source, calls = CONTROLLERS[name], script(len(name))
    found = played(loaded(code(source, "python", **settings)), calls)
    assert found == pytest.approx(expected(source, settings, calls), abs=1e-9, rel=0)


@needs_c
@pytest.mark.usefixtures("shared_verdict")
@pytest.mark.parametrize(("index", "name"), list(enumerate(CONTROLLERS)))
@pytest.mark.slow_but_every(4)
def test_the_c_file_compiles_without_a_warning_and_is_our_controller(index, name, tmp_path):
    source, calls, settings = CONTROLLERS[name], script(index), SETTINGS[index % 3]
    calls = [(call, *(float(np.float32(x)) for x in values)) for call, *values in calls]
    lines = "\n".join(" ".join(map(str, [*call, 0, 0, 0][:4])) for call in calls)
    text, ours = code(source, "c", **settings), expected(source, settings, calls)
    # A float's last bit is 4e-6 at the measurement of 50, and the gains are up to about 25.
    for flags, error in (([], 1e-9), ([FLOAT], 1e-4)):
        program = compiled(tmp_path, text, *flags)
        done = subprocess.run([program], input=lines, capture_output=True, text=True)
        assert np.array(done.stdout.split(), dtype=float) == pytest.approx(ours, abs=error, rel=0)


@needs_c
def test_two_c_files_go_into_one_program_and_need_no_library(tmp_path):
    for name, source in (("level", LOOPS["dob"][1]), ("flow", CONTROLLERS["pid"])):
        (tmp_path / f"{name}.c").write_text(str(cr.export(source, "c", 0.5, name=name)))
        assert re.findall("#include.*", (tmp_path / f"{name}.c").read_text()) == [
            "#include <float.h>"
        ]
    (tmp_path / "both.c").write_text('#include "level.c"\n#include "flow.c"\n')
    subprocess.run([COMPILER, *STRICT, "-ffreestanding", "-c", "both.c"], cwd=tmp_path, check=True)


def test_the_python_file_runs_with_the_standard_library_alone(tmp_path):
    text = code(LOOPS["smith"][1], "python") + "print(Controller().step(1, 0))\n"
    (tmp_path / "loop.py").write_text(text)
    done = subprocess.run([sys.executable, "-I", "-S", tmp_path / "loop.py"], capture_output=True)
    assert float(done.stdout) == pytest.approx(
        cr.DiscreteController(LOOPS["smith"][1], 0.3).step(1, 0)
    )


def header(text):
    """Its words, without the comment's marks."""
    lines = text[: text.index("Call ")].splitlines()
    return " ".join(" ".join(line[2:] for line in lines).split())


@pytest.mark.parametrize("language", ["c", "python"])
def test_the_header_has_the_model_the_margins_and_the_sample_time(language):
    loop = cr.dob_loop(TANK, KADAM, cr.ipdt(0.048, 5.5))
    found = cr.sampled_margins(TANK, loop, 0.3)
    words = header(code(loop, language, time_unit="min", limits=(0, 100)))
    assert "model 0.048 exp(-5.5 s) / s" in words and "plant 0.0506 exp(-6 s) / s" in words
    assert "sample time 0.3 min" in words and "limits from 0 to 100" in words
    assert f"gain margin {found.gain_margin:.3g}, phase margin {found.phase_margin:.3g}" in words
    assert f"Ms {found.ms:.3g}" in words


def test_code_that_is_not_stable_as_sampled_says_so():
    with pytest.warns(UserWarning, match="DO NOT USE"):
        out = cr.export(cr.smith_loop(LAG, cr.PID(20, 10)), "c", 1)
    assert "margins NOT STABLE" in header(str(out))
    assert "DO NOT USE" in header(str(out)) and not out.margins.stable


ODD_TEXTS = [
    "*/ int broken(void) { /*",
    "**//",
    "ends in a backslash \\",
    "a trigraph ??/\nraise SystemExit",
    "*\\\n/ x",
    "line\rfeed\x0c\x00\x85\u2028raise SystemExit",
    "\uff0a\uff0f wide, *\u0301/ combined, ?\u00df/ replaced",
    "\"\"\" ''' $name ${macro} {0} %s\n@",
    "Température °C, " + "*" * 81 + "/" * 90,
]


@pytest.mark.parametrize("language", ["python", pytest.param("c", marks=needs_c)])
def test_odd_text_in_a_warning_stays_in_its_comment(language, tmp_path):
    design = cr.tune(TANK, "kadam")
    plain, odd = (code(replace(design, warnings=texts), language) for texts in ((), ODD_TEXTS))
    assert "Temperature deg C" in odd
    if language == "python":
        assert ast.dump(ast.parse(odd.encode("ascii"))) == ast.dump(ast.parse(plain))
    else:
        assert odd[odd.index("*/") :] == plain[plain.index("*/") :]
        assert compiled(tmp_path, odd).exists()


@pytest.mark.parametrize("language", ["c", "python"])
@pytest.mark.parametrize("name", ["", "2nd", "a b", "x\n", "_x", "x*/", "température", "a" * 25, 3])
def test_a_name_must_be_a_plain_identifier(language, name):
    with pytest.raises(ValueError, match="must be a letter followed by"):
        cr.export(cr.PID(1), language, 1, name=name)


@needs_c
@pytest.mark.parametrize("name", ["int", "c", "DBL"])
def test_a_name_that_means_something_in_c_is_harmless(name, tmp_path):
    (tmp_path / "a.c").write_text(str(cr.export(LOOPS["imc"][1], "c", 1, name=name)))
    subprocess.run([COMPILER, *STRICT, "-c", "a.c"], cwd=tmp_path, check=True)
