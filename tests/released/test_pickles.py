"""What an earlier release pickled still opens, although its classes have moved."""

import io
import pickle
import subprocess
import sys
import tarfile

import pytest

from tests.support import ROOT

# A release runs this in a process of its own.
RESULTS = """
import pickle, sys, ctrlrules as cr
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
open("results.pickle", "wb").write(pickle.dumps(results))
"""


def run(code, source, folder):
    prelude = f"import sys; sys.path.insert(0, {str(source)!r})\n"
    done = subprocess.run([sys.executable, "-c", prelude + code], cwd=folder, capture_output=True)
    assert not done.returncode, done.stderr.decode()


@pytest.mark.parametrize("release", ["712af7a", "f78b64a", "b55a304"])
def test_the_results_of_a_release_open_and_work(release, tmp_path):
    try:
        command = ["git", "archive", release, "ctrlrules"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this copy has no git history")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in (member for member in files if member.isfile()):
            (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / member.name).write_bytes(files.extractfile(member).read())
    run(RESULTS, tmp_path, tmp_path)
    fit, log, design, table, rules, controller, sampled, disk, region, poles, result = pickle.loads(
        (tmp_path / "results.pickle").read_bytes()
    )
    assert log.time.size == 301 and fit.parameters["gain"] == pytest.approx(1.8, rel=0.03)
    assert len(fit.plants(2)) == 3 and "out of order" in str(log)
    assert design.summary().startswith("PID") and table.best.rule == rules["amigo"].name
    assert controller.step(r=1, y=0) == 2.5 and sampled.stable and disk.disk_margin > 0
    assert region.contains(2, 0.5) and region.plot() and poles[0].real < 0
    assert result.indices().iae == pytest.approx(2, rel=1e-3)  # the delay plus λ
