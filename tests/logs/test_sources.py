"""Logs in memory, in archives and in binary files give the clean file's model."""

import datetime
import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas
import pytest
import scipy.io

import ctrlrules as cr
from tests.logs.simulated import (
    CHANGES,
    CLEAN,
    TIME,
    U,
    Y,
    assert_clean,
    assert_true_plant,
    clean_model,
    csv,
    model_of,
    stamps,
)

COLUMNS = {"time": TIME, "OP": U, "PV": Y}
SIGNALS = {"PV": Y, "OP": U}
DATES = pandas.DatetimeIndex(stamps())
SPRING = pandas.date_range("2024-03-31 01:59:36", periods=U.size, freq="2s", tz="Europe/Berlin")
FRAME = pandas.DataFrame(SIGNALS, DATES)
NIGHT = pandas.date_range("2024-01-31 23:58", periods=U.size, freq="2s")

IN_MEMORY = {
    "date and time apart": pandas.DataFrame(
        {"Date": NIGHT.floor("D"), "Time": NIGHT.time, **SIGNALS}
    ),
    "to_dict": pandas.DataFrame(COLUMNS).to_dict(),
    "loadmat": {"__header__": b"MATLAB", "__globals__": [], **COLUMNS},
    "frame": pandas.DataFrame(COLUMNS),
    "frame with a column of dates": pandas.DataFrame({**SIGNALS, "when": DATES}),
    "datetime index": FRAME,
    "index with a zone": pandas.DataFrame(SIGNALS, SPRING),
    "index in whole seconds": pandas.DataFrame(SIGNALS, DATES.as_unit("s")),
    "timedelta index": pandas.DataFrame(SIGNALS, pandas.to_timedelta(TIME, unit="s")),
    "index of floats": pandas.DataFrame(SIGNALS, TIME),
    "named index": pandas.DataFrame(COLUMNS).astype({"time": int}).set_index("time"),
    "nullable types": pandas.DataFrame(COLUMNS).convert_dtypes(),
    "text": pandas.DataFrame(COLUMNS).astype(str),
    "long frame": FRAME.melt(ignore_index=False),
    "stacked series": FRAME.stack(),
    "mapping": COLUMNS,
    "mapping of lists": {"when": stamps(), "OP": list(U), "PV": list(Y), "remark": "a test"},
    "mapping of series": {"OP": FRAME["OP"].iloc[CHANGES], "PV": FRAME["PV"]},
    "records": pandas.DataFrame(COLUMNS).to_dict("records"),
    "structured array": np.rec.fromarrays([TIME, Y, U], names="t,y,u"),
    "N x 3": np.c_[TIME, U, Y],
    "N x 3 with the input last": np.c_[TIME, Y, U],
    "3 x N": np.array([TIME, U, Y]),
    "list of rows": np.c_[TIME, U, Y].tolist(),
    "row and column vectors": (TIME[:, None], U[None, :], Y[:, None]),
    "series": (DATES, FRAME["OP"], FRAME["PV"]),
    "datetime64": (DATES.to_numpy(), U, Y),
}


@pytest.mark.parametrize("source", IN_MEMORY.values(), ids=IN_MEMORY)
def test_in_memory(source):
    assert_clean(cr.read_log(source))


@pytest.mark.parametrize(
    "name", ["datetime index", "mapping", "N x 3", "row and column vectors", "series"]
)
def test_fit_takes_them_directly(name):
    assert model_of(IN_MEMORY[name]) == pytest.approx(clean_model(), rel=1e-5)


def test_an_array_of_three_columns_is_time_input_and_output():
    time = np.arange(400.0)
    u = np.sin(time / 20) + np.sin(time / 7)
    y = np.round(np.convolve(u, np.exp(-time / 30) / 30)[: time.size], 1)
    log = cr.read_log(np.c_[time, u, y])
    assert np.array_equal(log.input, u) and np.array_equal(log.output, y)


def test_nan_is_a_missing_value():
    time, u, y = TIME.copy(), U.copy(), Y.copy()
    time[30], u[40], y[[0, 10, 50]] = np.nan, np.nan, np.nan
    frame = pandas.DataFrame({"t": time, "u": u, "y": y})
    masked = (time, u, np.ma.masked_invalid(y))
    for source in ((time, u, y), masked, np.c_[time, u, y], frame, frame.convert_dtypes()):
        found = cr.fit(source, "fopdt")
        assert found.log.dropped == {"with no readable time": 1, "with an empty or bad cell": 4}
        assert found.parameters == pytest.approx(clean_model(), rel=2e-3)


def test_nan_that_hides_the_time_of_a_step_is_a_warning():
    u = np.where(TIME == 20, np.nan, U)
    for source in ((TIME, u, Y), {"t": TIME, "u": u, "y": Y}):
        assert any("missing just before a step" in w for w in cr.fit(source, "fopdt").warnings)


def test_the_users_data_is_left_as_it_was():
    table = np.c_[TIME, U, Y]
    table[3, 2] = np.inf
    frame = pandas.DataFrame(table.copy(), columns=["t", "u", "y"])
    log = cr.read_log(frame), cr.read_log(table)
    assert np.array_equal(frame, table) and np.isinf(table[3, 2]) and table.flags.writeable
    table[:] = 0
    assert log[1].output[-1] == Y[-1]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (pandas.DataFrame(SIGNALS), "no time column"),
        ({"t": TIME, "u": U, "y": Y[1:]}, "differ in length: t has 150, u has 150, y has 149"),
        ({"t": TIME, "u": U, "y": np.c_[Y, Y]}, "one row or one column"),
        (pandas.DataFrame(COLUMNS).iloc[:0], "at least 8 rows"),
        (Y, "must be a file's name"),
        (None, "must be a file's name"),
        (io.StringIO(), "it is empty"),
    ],
)
def test_what_is_no_log_is_refused(source, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cr.read_log(source)


def zipped(**files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def matlab(variables, **options):
    data = io.BytesIO()
    scipy.io.savemat(data, variables, **options)
    return data.getvalue()


def workbook(columns, formats=(None, None, None)):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Time", "OP", "PV"])
    for row, values in enumerate(zip(*columns, strict=True), start=2):
        for column, (value, form) in enumerate(zip(values, formats, strict=True), start=1):
            cell = book.active.cell(row, column, value)
            cell.number_format = form or cell.number_format
    book.save(data)
    return data.getvalue()


LATE = (TIME + 86300) / 86400
FILES = {
    "log.csv.gz": lambda: gzip.compress(CLEAN.encode()),
    "log.zip": lambda: zipped(**{"test/log.csv": CLEAN, "__MACOSX/test/._log.csv": "\0"}),
    "workbook.zip": lambda: zipped(**{"log.xlsx": workbook((TIME, U, Y))}),
    "vectors.mat": lambda: matlab({"y": Y, "t": TIME, "u": U, "Ts": 2, "num": [1, 2]}),
    "packed.mat": lambda: matlab(COLUMNS, do_compression=True, oned_as="column"),
    "old.mat": lambda: matlab(COLUMNS, format="4"),
    "matrix.mat": lambda: matlab({"data": np.c_[TIME, U, Y]}),
    "struct.mat": lambda: matlab({"test": COLUMNS}),
    "columns.parquet": lambda: pandas.DataFrame(COLUMNS).to_parquet(),
    "index.parquet": lambda: pandas.DataFrame(SIGNALS, SPRING).to_parquet(),
    "float index.parquet": lambda: pandas.DataFrame(SIGNALS, TIME).to_parquet(),
    "long.parquet": lambda: FRAME.melt(ignore_index=False).to_parquet(),
    "per cent.xlsx": lambda: workbook((TIME, U / 100, Y), (None, "0.0%", None)),
    "only the sign.xlsx": lambda: workbook((TIME, U, Y), (None, '0.0"%"', None)),
    "past midnight.xlsx": lambda: workbook((LATE, U, Y), ("h:mm:ss", None, None)),
    "elapsed.xlsx": lambda: workbook((LATE, U, Y), ("[h]:mm:ss", None, None)),
    "dates.xlsx": lambda: workbook((stamps(start=datetime.datetime(2024, 1, 31, 23, 58)), U, Y)),
}


@pytest.mark.parametrize("name", FILES)
def test_files(saved, name):
    content = FILES[name]()
    assert_clean(cr.read_log(saved(content, name)))
    if name != "old.mat":  # it has no mark, and is known by its name
        assert cr.read_log(io.BytesIO(content)).output == pytest.approx(Y)


def test_per_cent_is_the_same_in_a_workbook_and_in_its_csv(read):
    book = read(FILES["per cent.xlsx"]())
    assert np.array_equal(book.input, read(csv("Time,OP,PV", TIME, [f"{u}%" for u in U], Y)).input)
    assert "40 % was read as 40" in str(book)


def edited(content, edit):
    book, data = openpyxl.load_workbook(io.BytesIO(content)), io.BytesIO()
    edit(book.active)
    book.save(data)
    return data.getvalue()


def test_a_workbook_with_the_date_and_the_time_apart(read):
    def edit(page):
        page.insert_cols(1)
        for row, day in enumerate(["Date", *NIGHT.date], start=1):
            page.cell(row, 1, day)

    assert_clean(read(edited(workbook((NIGHT.time, U, Y)), edit)))


def test_per_cent_in_some_cells_makes_no_step(read):
    def edit(page):
        page["B30"].number_format, page["B40"] = "General", "0.5"

    log = read(edited(FILES["per cent.xlsx"](), edit))
    assert np.array_equal(log.input, np.delete(U, 38)) and "only some cells" in str(log)


def test_text_in_a_per_cent_format_is_a_warning(read):
    log = read(workbook((TIME, [str(u / 100) for u in U], Y), (None, "0%", None)))
    assert log.input == pytest.approx(U / 100)
    assert any("but hold text" in warning for warning in cr.fit(log, "fopdt").warnings)


def test_per_cent_for_one_tag_of_a_long_sheet(read):
    def edit(page):
        page["B1"], page["C1"] = "Tag", "Value"
        for row in range(2, U.size + 2):
            page.cell(row, 3).number_format = "0%"

    columns = np.tile(TIME, 2), ["OP"] * U.size + ["PV"] * U.size, [*U / 100, *Y]
    assert_clean(read(edited(workbook(columns), edit)))


def test_open_files_and_standard_input(saved, monkeypatch):
    for mode in ("r", "rb"):
        with saved(CLEAN).open(mode) as file:
            assert_true_plant(file)
            assert not file.closed
    assert_clean(cr.read_log(io.StringIO(CLEAN)))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FILES["log.csv.gz"]())))
    assert_clean(cr.read_log("-"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: zipped(a=CLEAN, b=CLEAN), r"holds 2 files \('a', 'b'\)"),
        (lambda: zipped(a=zipped(b=CLEAN)), "an archive inside an archive"),
        (lambda: FILES["log.csv.gz"]()[:-40], "damaged or cut short"),
        (lambda: FILES["log.zip"]()[:-40], "not a readable"),
        (lambda: FILES["packed.mat"]()[:-40], "not a readable .mat"),
        (lambda: FILES["columns.parquet"]()[:-40], "not a readable Parquet"),
        (lambda: b"MATLAB 7.3 MAT-file" + bytes(200), "save it again with -v7"),
        (lambda: matlab({"gain": 2}), "no numeric vectors"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content())


def test_pandas_and_pyarrow_are_optional(read, monkeypatch):
    parquet = FILES["columns.parquet"]()
    for name in ("pandas", "pyarrow"):
        monkeypatch.setitem(sys.modules, name, None)
    log = cr.read_log(COLUMNS)
    assert_clean(log)
    with pytest.raises(ImportError, match="pip install pandas"):
        log.to_pandas()
    with pytest.raises(ValueError, match="pip install pyarrow"):
        read(parquet)
