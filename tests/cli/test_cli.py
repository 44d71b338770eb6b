import json
import subprocess
import sys

import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules.cli import main
from tests.support import digits, response

LOG = str(cr.example_log())


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        assert main(arguments) == 0
        out, err = capsys.readouterr()
        assert not err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in arguments else out

    return run


def test_tune_prints_one_table_and_writes_a_figure(run, tmp_path):
    text = run("tune", "exp(-3s)/(s(s+1))", "--plot", "ipd.png")
    row = next(line for line in text.splitlines() if line.startswith("kaya-iste"))
    assert row.split()[1:5] == ["I-PD", "0.4138", "7.571", "1.822"]
    assert "ideal form" in text and "fragile" in text and "Recommended: optimal-pid" in text
    assert max(map(len, text.splitlines())) <= 100
    assert (tmp_path / "ipd.png").read_bytes().startswith(b"\x89PNG")


def test_one_rule_as_json_in_series_form(run):
    found = run(
        "tune", "-2exp(-0.3s)/(s+1)", "--rule", "modulus-optimum", "--form", "series", "--json"
    )
    (design,) = found["designs"]
    assert list(design["gains"].values()) == pytest.approx([-1.25, 1, 0.1])
    assert design["margins"]["gain_margin"] == digits("2.36862")
    assert response(cr.parse(found["plant"])) == pytest.approx(response(cr.fopdt(-2, 1, 0.3)))


def test_rule_options(run):
    found = run(
        "tune",
        "exp(-s)/(4s+1)",
        "--rule",
        "simc",
        "--controller",
        "pi",
        "--option",
        "lam=3",
        "--json",
    )
    assert found["designs"][0]["controller"]["kc"] == pytest.approx(1)


def test_a_log_goes_from_file_to_gains(run):
    fitted = run("fit", LOG, "--json")
    assert fitted["parameters"] == pytest.approx({"gain": 1.8, "tau": 45, "delay": 12}, rel=0.03)
    text = run("tune", LOG, "--rule", "simc", "--form", "band")
    assert "dropped  none" in text and "rep/min" in text and "allow for sampling" in text


@pytest.mark.parametrize("structure", ["pid", "ipd", "dob", "smith"])
def test_analyze(run, structure):
    found = run("analyze", "exp(-s)/(4s+1)", "--pid", "1.5,4", "--structure", structure, "--json")
    loop = getattr(cr, f"{structure}_loop")(cr.fopdt(1, 4, 1), cr.PID(1.5, 4))
    assert found["margins"]["ms"] == pytest.approx(cr.margins(loop).ms)


def test_an_unstable_loop_in_strict_json(run):
    found = run("analyze", "exp(-s)/s", "--pid", "2", "--json")
    assert (found["margins"]["stable"], found["margins"]["ms"]) == (False, None)
    assert found["controller"]["ti"] == found["load_iae"] == "inf"


def test_rules(run):
    assert [rule["name"] for rule in run("rules", "--json")["rules"]] == [
        r.name for r in cr.rules()
    ]
    text = run("rules", "exp(-s)/s")
    assert "kadam: " in text and "cohen-coon" not in text


def test_column_names_stay_text(run, tmp_path):
    lines = cr.example_log().read_text().splitlines()
    rows = [line for line in lines if line[0].isdigit()]
    (tmp_path / "odd.csv").write_text("\n".join([r"time,[red]CO,PV $\bad{$", *rows]))
    text = run("fit", "odd.csv", "--plot", "odd.svg")
    assert "[red]CO" in text and (tmp_path / "odd.svg").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "required"),
        (["tune", "exp(-s)/(s+"], "column|position|character|end"),
        (["tune", "exp(s)/(s+1)"], "causal|negative"),
        (["tune", "exp(-s)/(s+1)", "--rule", "simk"], "simc"),
        (["tune", "exp(-s)/(s+1)", "--plot", "notes.txt"], ".png"),
        (["tune", "exp(-s)/(s+1)", "--form", "band"], "--time-unit"),
        (["tune", "missing.csv"], "cannot open"),
        (["analyze", "1/s", "--pid", "1;2"], "such as 2.4,4,0.5"),
        (["fit", LOG, "--window", "400,600"], "window from 400 to 600; set --window"),
    ],
)
def test_an_error_is_one_line_and_status_2(capsys, arguments, message):
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1
    assert any(part in err for part in message.split("|"))


def test_help_does_not_import_python_control():
    command = [sys.executable, "-X", "importtime", "-m", "ctrlrules", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "analyze" in done.stdout
    assert " control" not in done.stderr and "numpy" not in done.stderr


def test_the_optimiser_alone(run):
    options = "--rule", "optimal-pi", "--ms", "2.5", "--option", "gain-margin=4", "--json"
    (design,) = run("tune", "exp(-s)/(4s+1)", *options)["designs"]
    assert design["margins"]["gain_margin"] == pytest.approx(4, rel=1e-3)


def test_tune_leads_with_the_answer_for_a_log(run):
    text = run(
        "tune", LOG, "--controller", "pi", "--limits", "0,4", "--rule", "simc", "--rule", "amigo"
    )
    answer = text.split("\n\n")[0]
    design = cr.recommend(LOG, controller="pi", limits=(0, 4))
    assert answer == f"Recommended: {design.summary()}" and len(answer.splitlines()) < 10
    assert text.index("\nrecommended ") < text.index("\nsimc ") < text.index("\nmodel ")


def test_the_recommendation_for_a_log_as_json(run):
    found = run("tune", LOG, "--rule", "recommended", "--controller-sample-time", "10", "--json")
    (design,) = found["designs"]
    assert found["best"] == design["rule"] == "recommended"
    assert design["parameters"]["sample_time"] == 10 and design["parameters"]["worst_ms"] <= 1.8
    assert design["parameters"]["noise"] == found["fit"]["noise"]


def test_a_log_that_supports_no_gains_prints_none(run, tmp_path):
    rows = np.c_[np.arange(90), np.arange(90) > 10, np.random.default_rng(0).normal(size=90)]
    np.savetxt("noise.csv", rows, "%g", ",", header="time,OP,PV")
    text = run("tune", "noise.csv", "--plot", "noise.png")
    assert text.startswith("No recommendation") and "step the input by" in " ".join(text.split())
    assert " kc " not in text and (tmp_path / "noise.png").exists()


def test_an_assumed_sample_time_names_its_flag(run):
    arguments = "tune", "1/(s(s+1))", "--rule", "recommended"
    assert "give --sample-time" in run(*arguments)
    assert "runs every 0.5" in run(*arguments, "--sample-time", "0.5")


@pytest.mark.parametrize(
    ("header", "row", "remedy"),
    [
        ("OP,PV", "{u},{y}", "give --sample-time, or name the column with --time"),
        ("time,OP,PV", "10:{k:02},{u},{y}", 'give --time-unit="min" or --time-unit="s"'),
        ("time\tOP\tPV", "{k}\t{u}\t1,2{k:02}", 'give --decimal="," or --decimal="."'),
        ("time,a,b,c", "{k},{y},{y},{y}", "is the input among 2 'a', 3 'b', 4 'c'; give --input"),
        ("time,OP,a,b", "{k},{u},{y},{y}", "give --output"),
        ("time,PV", "{k},{y}", "name them with --input and --output"),
        ("time,OP,PV", "{again},{u},{y}", "keep one test, or give --sample-time"),
    ],
)
def test_a_remedy_names_a_flag_and_leaves_the_users_words_alone(
    header, row, remedy, tmp_path, capsys
):
    rows = [row.format(k=k, again=k % 30, u=int(k > 9), y=np.sin(k)) for k in range(60)]
    path = tmp_path / "run with time.csv"
    path.write_text("\n".join([header, *rows]))
    assert main(["fit", str(path)]) == 2
    error = capsys.readouterr().err
    assert remedy in error and "run with time.csv: " in error
    with pytest.raises(ValueError) as in_python:
        cr.read_log(path)
    assert "--" not in str(in_python.value)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["1/(s+1)", "--rule", "kadam"], "ctrlrules rules PLANT lists"),
        (["1/(s+1)", "--rule", "optimal-pi"], "Give --noise-gain,"),
        (["2", "--rule", "recommended"], "give --sample-time,"),
        (["exp(-s)/s", "--rule", "recommended", "--noise", "0.1"], "give --limits"),
        (["exp(-s)/s", "--rule", "recommended", "--limits", "0,1"], "give --noise for"),
    ],
)
def test_a_remedy_from_the_tuning_names_a_flag(arguments, remedy, capsys):
    main(["tune", *arguments])
    assert remedy in " ".join("".join(capsys.readouterr()).split())


def test_analyze_takes_a_filter_and_a_model(run):
    options = "--structure", "smith", "--model", "exp(-1.3s)/(4s+1)", "--filter-ratio", "0.2"
    found = run("analyze", "exp(-s)/(4s+1)", "--pid", "1.5,4,0.5", *options, "--json")
    loop = cr.smith_loop(cr.fopdt(1, 4, 1), cr.PID(1.5, 4, 0.5, 0.1), cr.fopdt(1, 4, 1.3))
    assert found["controller"]["filter_time"] == 0.1
    assert found["margins"]["ms"] == pytest.approx(cr.margins(loop).ms)


@pytest.mark.parametrize("command", ["fit", "tune"])
def test_a_figure_never_overwrites_the_log(command, tmp_path, capsys):
    path = tmp_path / "log.svg"
    path.write_bytes(cr.example_log().read_bytes())
    assert main([command, str(path), "--plot", str(path)]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert path.read_bytes() == cr.example_log().read_bytes()


def test_the_plant_that_is_shown_allows_for_the_controllers_sampling(run):
    found = run("tune", LOG, "--rule", "amigo", "--controller-sample-time", "10", "--json")
    delay = found["fit"]["parameters"]["delay"]
    assert cr.parse(found["plant"]).dead_time == pytest.approx(delay + 5)
