"""What an earlier release pickled still opens, although its classes have moved."""

import io
import os
import pickle
import re
import shutil
import subprocess
import sys
import tarfile

import pytest

import ctrlrules as cr
from ctrlrules.logs import column_name, converted_from
from tests.released import results as released
from tests.support import ROOT

RELEASES = ["712af7a", "f78b64a", "b55a304", "077d0ec"]
# One other process runs them in turn, since importing python-control takes most of the time.
EACH_RELEASE = """
import os, sys
code, *folders = sys.argv[1:]
for folder in folders:
    for name in [name for name in sys.modules if name.partition(".")[0] == "ctrlrules"]:
        del sys.modules[name]
    os.chdir(folder)
    sys.path.insert(0, folder)
    exec(code, {})
    assert sys.modules["ctrlrules"].__file__.startswith(folder)
    sys.path.remove(folder)
"""
RESULTS = """
import pickle, ctrlrules as cr
plant, pid = cr.fopdt(1, 4, 1), cr.PID(2, 4)
with open("unsorted.csv", "w") as file:
    rows = cr.example_log().read_text().splitlines()
    file.write("\\n".join([*rows[:-2], rows[-1], rows[-2]]))
fit = cr.fit("unsorted.csv", "fopdt")
results = [
    fit, fit.log, cr.tune(fit, "simc"), cr.compare(plant, ["amigo"]), cr.rules(),
    cr.DiscretePID(pid, 1), cr.sampled_margins(plant, pid, 1), cr.disk_margins(pid * plant),
    cr.stabilizing_region(plant), cr.poles(plant), cr.simulate(cr.imc_loop(plant, 1), 9),
]
if hasattr(cr, "DiscreteController"):
    running = cr.DiscreteController(cr.smith_loop(plant, pid), 0.25, (0, 2.2))
    [running.step(1, k / 20) for k in range(9)]
    stored = pickle.dumps(running), [running.step(1, k / 20) for k in range(9, 30)]
    with open("running.pickle", "wb") as file:
        pickle.dump(stored, file)
with open("results.pickle", "wb") as file:
    pickle.dump(results, file)
"""


def unpack(release, folder):
    try:
        command = ["git", "archive", release, "ctrlrules"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this copy has no git history")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in (member for member in files if member.isfile()):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(files.extractfile(member).read())


@pytest.fixture(scope="module")
def pickles(tmp_path_factory):
    folders = {release: tmp_path_factory.mktemp(release) for release in RELEASES}
    for release, folder in folders.items():
        unpack(release, folder)
    command = [sys.executable, "-B", "-c", EACH_RELEASE, RESULTS, *map(str, folders.values())]
    done = subprocess.run(command, capture_output=True)
    assert not done.returncode, done.stderr.decode()
    found = {release: (each / "results.pickle").read_bytes() for release, each in folders.items()}
    return found | {"running": (folders["077d0ec"] / "running.pickle").read_bytes()}


def test_a_controller_that_was_stored_as_it_ran_goes_on_as_it_would_have(pickles):
    stored, outputs = pickle.loads(pickles["running"])
    running = pickle.loads(stored)
    assert [running.step(1, k / 20) for k in range(9, 30)] == pytest.approx(outputs, abs=1e-9)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.slow_but_every(3)
def test_the_results_of_a_release_open_and_work(release, pickles):
    fit, log, design, table, rules, controller, sampled, disk, region, poles, result = pickle.loads(
        pickles[release]
    )
    assert log.time.size == 301 and fit.parameters["gain"] == pytest.approx(1.8, rel=0.03)
    # Only the latest release has these fields.
    assert column_name(log, "input") == ("OP (%)" if release == "077d0ec" else "")
    assert converted_from(log) is None
    assert len(fit.plants(2)) == 3 and "out of order" in str(log)
    assert design.summary().startswith("PID") and table.best.rule == rules["amigo"].name
    assert controller.step(r=1, y=0) == 2.5 and sampled.stable and disk.disk_margin > 0
    assert region.contains(2, 0.5) and region.plot() and poles[0].real < 0
    assert design.plant(20j) == pytest.approx(cr.frequency_response(design.plant, [20]).complex[0])
    assert result.indices().iae == pytest.approx(2, rel=1e-3)  # the delay plus λ


@pytest.fixture(scope="module")
def every(tmp_path_factory):
    """Results of every kind from 077d0ec, their texts then, and the numbers that they showed."""
    folder = tmp_path_factory.mktemp("every")
    unpack("077d0ec", folder)
    script = shutil.copy(released.__file__, folder)
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    done = subprocess.run(
        [sys.executable, script], cwd=folder, env=environment, capture_output=True
    )
    assert not done.returncode, done.stderr.decode()
    return pickle.loads((folder / "every.pickle").read_bytes())


def test_every_kind_of_result_opens_whole(every):
    results, texts, numbers = every
    for copy in results, pickle.loads(pickle.dumps(results)):
        now = released.shown(copy)
        for path, values in numbers.items():
            assert now[path] == pytest.approx(values, rel=1e-9, nan_ok=True), path
        for name, text in texts.items():
            figures = set(re.findall(r"\b\d+\.\d+\b", text))
            assert figures <= set(re.findall(r"\b\d+\.\d+\b", str(copy[name]))), name


def test_opened_results_go_on_working(every):
    results = every[0]
    for name in "recommended", "predictor on a fit", "optimum", "observer", "imc":
        design = results[name]
        assert cr.simulate(design.loop, 400).indices().iae > 0
        assert design.discrete(0.1).step(r=1, y=0) != 0
        assert cr.export(design, "c", 0.1).code
        assert cr.worst_case(design, gain=0.01).ms >= design.margins.ms
    assert cr.recommend(results["fit"]).controller.kc == pytest.approx(
        results["recommended"].controller.kc, rel=5e-3
    )
    again, stored = cr.tune(results["matrix"], "blt"), results["multiloop design"]
    assert again.controllers[0].kc == pytest.approx(stored.controllers[0].kc)
    assert cr.tune(results["plant"], results["rules"]["simc"], "pi").controller.kc == pytest.approx(
        2
    )


def test_an_opened_design_has_its_notes_as_notes_and_its_hold_in_its_loop(every):
    results = every[0]
    for name in "optimum", "observer", "imc":
        assert "other" not in [each.code for each in results[name].warnings], name
    design = results["recommended"]
    assert cr.export(design.loop, "python", 2).margins.ms == pytest.approx(
        design.sampled_margins(2).ms
    )
