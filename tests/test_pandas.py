"""Each table of results holds, as a DataFrame, what its own attributes hold."""

import numpy as np

import ctrlrules as cr
from tests.support import example_fit

PLANT = cr.fopdt(1, 4, 1)


def test_comparison():
    table = cr.compare(PLANT, ["simc", "lopez", "kaya-iste", "optimal-pi"])
    frame = table.to_pandas()
    assert list(frame.index) == [line.split()[0] for line in table.table().splitlines()[2:5]]
    assert list(frame.index[frame["best"]]) == [table.best.rule]
    for design in table:
        row = frame.loc[design.rule]
        assert (row["kc"], row["ki"]) == (design.controller.kc, design.controller.ki)
        assert (row["ms"], row["load_iae"]) == (design.margins.ms, design.load_iae)
        assert row["warnings"].splitlines() == list(design.warnings)
    assert cr.compare(PLANT, ["kaya-iste"]).to_pandas().empty


def test_trade_off():
    curve = cr.tradeoff(PLANT, "pi", ms=[1.4, 2.0])
    frame = curve.to_pandas()
    assert list(frame.index) == [1.4, 2.0] and list(frame["load_iae"]) == list(curve.iae)


def test_rules():
    frame = cr.rules().to_pandas()
    assert list(frame.index) == [rule.name for rule in cr.rules()]
    assert frame.loc["lopez", "valid_range"] == "0.1 <= delay/lag <= 1"


def test_pade_check():
    check = cr.pade_check(3 * PLANT, [1, 2])
    frame = check.to_pandas()
    assert frame.loc["exact", "gain_margin"] == check.exact.gain_margin
    assert tuple(frame.loc[2]) == check.rows[1][1:]


def test_simulation():
    result = cr.simulate(cr.pid_loop(PLANT, cr.PID(2, 4)), np.linspace(0, 20, 41), r=1)
    frame = result.to_pandas()
    assert set(frame) == {"time", *result.inputs, *result.outputs}
    assert np.array_equal(frame["y"], result.y)
    frame.loc[0, "y"] = 5.0
    assert result.y[0] == 0


def test_fit_and_log():
    found = example_fit()
    assert tuple(found.to_pandas().loc["tau"]) == (found.parameters["tau"], *found.intervals["tau"])
    again = cr.read_log(found.log.to_pandas())
    assert np.array_equal(again.input, found.log.input)
    assert np.array_equal(again.output, found.log.output)
