"""`tune --report`: one page, whole and inert, that replaces no other file."""

import base64
import html
import json
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.cli import main

PLANT, QUICK = "exp(-s)/(4s+1)", ["--rule", "simc"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "|"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_report_of_a_log_has_all_that_was_printed_and_names_stay_text(tmp_path, capsys):
    name, column = "<img src=x onerror=a()>&amp;.csv", "PV </title><script>$\\x$</script>"
    if sys.platform == "win32":
        name = "a&amp;b.csv"
    (tmp_path / name).write_text(cr.example_log().read_text().replace("PV (degC)", column))
    rules = ["--rule", "simc", "--rule", "ziegler-nichols"]
    assert main(["tune", name, *rules, "--json", "--report", "r.html"]) == 0
    printed, page = json.loads(capsys.readouterr().out), Page(tmp_path / "r.html")
    assert {"script", "link", "a", "iframe"}.isdisjoint(tag for tag, _ in page.tags)
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(images) == 3
    for image in images:
        assert base64.b64decode(image.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert "url(" not in page.text and "@import" not in page.text
    assert f"Tuning report: {name}|" in page.text and repr(column) in page.text
    assert f'ctrlrules tune "{name}" --rule simc --rule ziegler-nichols --json' in page.text
    for design in printed["designs"]:
        assert f"|{design['rule']}|PID|{design['controller']['kc']:.4g}|" in page.text
        assert all(html.unescape(warning) in page.text for warning in design["warnings"])
    assert "Stable and robust" in page.text and "sampled every 2" in page.text
    assert f"{printed['fit']['parameters']['gain']:.5g} (95 %" in page.text


def test_an_unstable_rule_is_reported_as_such(tmp_path):
    arguments = [PLANT, "--rule", "ziegler-nichols", "--controller-sample-time", "3"]
    assert main(["tune", *arguments, "--report", "r.html"]) == 0
    assert "Unstable when sampled every 3. Do not use" in Page(tmp_path / "r.html").text


def test_a_test_that_supports_no_gains_has_a_report_with_none(tmp_path):
    noise = np.random.default_rng(0).normal(size=120)
    rows = [f"{t},{40 + (t > 30)},{y}" for t, y in enumerate(noise)]
    (tmp_path / "noise.csv").write_text("\n".join(["time,OP,PV", *rows]))
    assert main(["tune", "noise.csv", "--report", "r.html"]) == 0
    text = Page(tmp_path / "r.html").text
    assert "supports no gains" in text and "The test and its fit" in text and "kc" not in text


def test_it_replaces_an_earlier_report_and_no_other_file(tmp_path, capsys):
    mine = tmp_path / "mine.html"
    mine.write_text("my notes")
    assert main(["tune", PLANT, *QUICK, "--report", "mine.html"]) == 2
    assert "--overwrite" in capsys.readouterr().err and mine.read_text() == "my notes"
    assert main(["tune", PLANT, *QUICK, "--report", "mine.html", "--overwrite"]) == 0
    export = ["--export", "simple-pid", "--sample-time", "0.1", "--time-unit", "s"]
    assert main(["tune", PLANT, *QUICK, "--report", "mine.html", *export]) == 0
    assert "For the controller: simple-pid" in Page(mine).text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([PLANT, "--report", "r.pdf"], "ends in .html"),
        ([PLANT, "--report", "nowhere/r.html"], "folder"),
        (["log.html", "--report", "log.html", "--overwrite"], "overwrite the log"),
        ([PLANT, "--report", "r.html", "--export", "c", "--save", "r.html"], "same file"),
        (["1/(s+", "--report", "r.html"], "column 6"),
    ],
)
def test_nothing_is_written_after_bad_input(arguments, words, tmp_path, capsys):
    shutil.copy(cr.example_log(), "log.html")
    assert main(["tune", *arguments]) == 2 and words in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["log.html"]
    assert (tmp_path / "log.html").read_bytes() == cr.example_log().read_bytes()


def test_without_bokeh_the_report_is_written_and_the_page_says_what_to_install(tmp_path):
    code = (
        "import sys; sys.modules['bokeh'] = sys.modules['tornado'] = None\n"
        "from ctrlrules.cli import main\n"
        f"assert main(['tune', '{PLANT}', '--rule', 'simc', '--report', 'r.html']) == 0\n"
        "sys.exit(main(['app']))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 2 and 'pip install ".[app]"' in run.stderr
    assert (tmp_path / "r.html").exists()
