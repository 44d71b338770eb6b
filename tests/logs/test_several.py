"""Reading a simulated test of several inputs and outputs."""

import numpy as np
import pandas as pd
import pytest

import ctrlrules as cr
from ctrlrules.logs import as_logs

TIME = np.arange(40.0)
U = 1.0 * np.array([TIME >= 5, TIME >= 20])
Y = np.array([np.sqrt(TIME), -np.log1p(TIME), TIME**2])
TABLE = pd.DataFrame({"time": TIME, "FC.OP": U[0], "steam": U[1], "a": Y[0], "b": Y[1], "c": Y[2]})
NAMES = {"input": ["FC.OP", "steam"], "output": ["a", "b", "c"]}


def assert_read(logs):
    assert np.shape(logs.pairs) == (3, 2)
    for i, j in np.ndindex(3, 2):
        log = logs.pairs[i][j]
        assert np.array([log.time, log.input, log.output]) == pytest.approx(
            np.array([TIME, U[j], Y[i]])
        )


def test_a_table_and_its_file(tmp_path):
    TABLE.to_csv(tmp_path / "test.csv", index=False)
    for source in (TABLE, tmp_path / "test.csv"):
        logs = as_logs(source, None, **NAMES)
        assert_read(logs)
        assert (logs.inputs, logs.outputs) == (["FC_OP", "steam"], ["a", "b", "c"])


@pytest.mark.parametrize(
    "signals", [(U, Y), (U.T, Y.T), (list(U), Y.T), [TABLE[names] for names in NAMES.values()]]
)
def test_arrays_either_way_round(signals):
    assert_read(as_logs((TIME, *signals), None))


def test_a_missing_input_costs_every_output_the_row_and_a_missing_output_only_its_own():
    table = TABLE.copy()
    table.loc[10, "steam"] = table.loc[30, "b"] = np.nan
    rows = [[log.time.size for log in row] for row in as_logs(table, None, **NAMES).pairs]
    assert rows == [[39, 39], [38, 38], [39, 39]]


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"output": None}, "none is guessed; give output"),
        ({"input": ["steam", "steam"]}, "must be different columns"),
        ({"input": ["steam", "feed"]}, "unknown input column 'feed'"),
        ({"set_point": "c"}, "set_point is for a single loop"),
        ({"input_before": 0}, "a level for each of the 2 inputs"),
    ],
)
def test_mistakes_name_the_remedy(arguments, text):
    with pytest.raises(ValueError, match=text):
        cr.fit(TABLE, **NAMES | arguments)
