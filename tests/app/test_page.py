"""The page in headless Chromium, and its server. One server and one browser serve all."""

import http.client
import os
import re
import socket
from urllib.parse import urlsplit

import numpy as np
import pytest

import ctrlrules as cr
from benchmarks._browser import CHROMIUM, Tab, chromium, tuner
from ctrlrules.cli import main
from tests.app.test_sweep import INJECTED, PRESENT

pytest.importorskip("bokeh", reason='the page needs Bokeh: pip install ".[app]"')
PLANT = "exp(-s)/(4s+1)"
LOG = cr.example_log().read_bytes()


@pytest.fixture(scope="module")
def address():
    # The page must stay offline even where Bokeh is told otherwise.
    with tuner(PLANT, env={**os.environ, "BOKEH_RESOURCES": "cdn"}) as found:
        yield found


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("there is no chromium on the PATH; on Debian, apt-get install chromium")
    pytest.importorskip("playwright")
    with chromium() as running:
        yield running


@pytest.fixture
def tab(browser, address):
    opened = Tab(browser, address)
    yield opened
    assert not opened.faults
    assert all(url.startswith((address, "blob:", "data:")) for url in opened.requests)
    opened.page.close()


def assert_shows(tab, design, sample_time=None):
    """The gains in their fields, and the figures in the table's first row."""
    pid, found = design.controller, design.margins
    for field, gain in (("proportional_gain", pid.kc), ("integral_gain", pid.ti)):
        assert float(tab.field(field).input_value()) == pytest.approx(gain, rel=1e-4)
    figures = {"ms": found.ms, "gain_margin": found.gain_margin, "load_iae": design.load_iae}
    figures |= {"phase_margin": found.phase_margin, "delay_margin": found.delay_margin}
    if sample_time:
        figures["sampled_ms"] = design.sampled_margins(sample_time).ms
    for name, value in figures.items():
        assert float(tab.text(f"tr.design td.{name}")) == float(f"{value:.3g}")


def curve(tab, kind, *columns):
    row = f"model.data.kind.indexOf('{kind}')"
    return [np.array(tab.model("curves", f"[...model.data.{c}[{row}]]"), float) for c in columns]


def assert_the_answer_is_in_view(tab):
    """Without scrolling, and with no part over another."""
    parts = "#verdict, #gains, #table, [data-figure], aside [data-field], #result [data-field]"
    boxes = tab.page.locator(parts).evaluate_all(
        "all => all.filter(e => e.checkVisibility() && e.dataset.field != 'log')"
        ".map(e => e.getBoundingClientRect().toJSON())"
    )
    size = tab.page.viewport_size
    for place, box in enumerate(boxes):
        assert box["bottom"] <= size["height"] and box["right"] <= size["width"]
        for other in boxes[:place]:
            across = min(box["right"], other["right"]) - max(box["left"], other["left"])
            down = min(box["bottom"], other["bottom"]) - max(box["top"], other["top"])
            assert min(across, down) <= 1, (box, other)


def test_from_a_log_to_the_report(tab, tmp_path):
    name, column = "<img src=x onerror=alert(1)>.csv", "PV <b id=bold>$$x$$"
    content = LOG.replace(b"PV (degC)", column.encode())
    tab.type(sample_time="0.1", noise="0.001")  # these are of the plant before, and must go
    tab.upload(name, content)
    model = cr.fit(cr.example_log())
    assert_shows(tab, cr.recommend(model), sample_time=2)
    assert str(model.plant) in tab.text("#fit") and "Stable and robust" in tab.text("#verdict")
    assert (tab.text("#file-name"), tab.text("#output-name")) == (name, column)
    assert tab.page.locator("img, #bold").count() == 0
    for width, height in ((1920, 1080), (1366, 768)):
        tab.page.set_viewport_size({"width": width, "height": height})
        assert_the_answer_is_in_view(tab)

    tab.slide("ms", 1.9)
    assert "1.90" in tab.field("ms", ".bk-slider-value").inner_text()
    assert_shows(tab, cr.recommend(model, ms=1.9), sample_time=2)

    box, mouse = tab.page.locator("[data-figure=trend]").bounding_box(), tab.page.mouse
    mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 40)
    mouse.down()
    mouse.move(box["x"] + 2, box["y"] + 40, steps=5)
    tab.do(mouse.up)
    end = float(tab.field("window_end").input_value())
    assert 380 < end < 500 and tab.field("window_start").input_value() == ""
    windowed = cr.recommend(cr.fit(cr.example_log(), window=(None, end)), ms=1.9)
    assert_shows(tab, windowed, sample_time=2)

    tab.choose(target="simple-pid")
    tab.type(output_low="0", output_high="100")
    assert f"{windowed.controller.kp:.6g}" in tab.text("#settings")
    assert f"window=(None, {end:g})" in tab.text("#script")
    with tab.page.expect_download() as download:
        tab.field("report").click()
    download.value.save_as(tmp_path / "report.html")
    report = tab.page.context.browser.new_page()
    report.goto((tmp_path / "report.html").as_uri())
    assert report.locator("h1").inner_text() == f"Tuning report: {name}"
    assert report.locator(".gains").inner_text() == tab.text(".gains")
    assert report.locator("table.rules tbody tr").count() > 15
    assert report.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 3


def test_typed_gains_errors_and_the_pade_model(tab):
    plant = cr.parse(PLANT)
    assert_shows(tab, recommended := cr.recommend(plant))
    tab.click("keep")
    tab.type(derivative_gain="", b="1", integral_gain="4", proportional_gain="2")
    assert tab.field("method").input_value() == "typed gains"
    assert float(tab.text("tr.design td.gain_margin")) == 3.14  # L = 0.5 exp(-s)/s
    assert float(tab.text("tr.reference td.load_iae")) == float(f"{recommended.load_iae:.3g}")
    time, y = curve(tab, "design", "t_r", "y_r")
    closed = cr.feedback(cr.ipdt(0.5, 1))
    assert y[1:] == pytest.approx(cr.step_response(closed, time[1:]).outputs, abs=1e-7)
    omega, decibels, phase = curve(tab, "design", "omega", "magnitude", "phase")
    assert decibels == pytest.approx(20 * np.log10(0.5 / omega), abs=1e-7)
    assert phase == pytest.approx(-90 - np.degrees(omega))

    tab.slide("gain_error", 3.5)
    tab.click("pade")
    assert "With gain × 3.5: UNSTABLE. The Padé model wrongly" in tab.text("#verdict")
    assert_the_answer_is_in_view(tab)
    tab.click("no_errors")
    assert float(tab.text("tr.pade td.gain_margin")) == 4

    tab.type(proportional_gain="7")
    assert tab.text("#verdict").startswith("Unstable. Do not use these gains.")
    assert np.abs(curve(tab, "design", "y_r")[0]).max() > 2
    tab.choose(form="parallel")
    assert tab.field("integral_gain").input_value() == "1.75"
    tab.slide("ms", 1.4)
    tab.choose(form="ideal")
    assert_shows(tab, cr.recommend(plant, ms=1.4))


def test_bad_input_is_shown_beside_its_field_and_the_last_result_stays(tab):
    before = tab.text("#answer")
    tab.type(plant="<b>1/(s+")
    assert "<b>1/(s+" in tab.text('[data-messages]:has([data-field="plant"]) .message').replace(
        ">>>", ""
    )
    assert tab.text("#answer") == before and tab.page.locator("#stale").is_visible()
    tab.type(plant=PLANT, sample_time="-1")
    assert tab.messages() == ["Sample time: it must be more than 0, or left empty"]
    assert not tab.field("report").is_visible()
    tab.type(sample_time="")
    assert not tab.messages() and not tab.page.locator("#stale").is_visible()

    tab.upload("photo.png", b"\x89PNG\r\n\x1a\n" + bytes(range(256)), waits=False)
    tab.page.get_by_text("photo.png:").wait_for()
    tab.page.evaluate(
        """() => {
          const files = new DataTransfer();
          files.items.add(new File(Array(301).fill(new Blob([new Uint8Array(1e6)])), "huge.csv"));
          document.body.dispatchEvent(new DragEvent("drop", {dataTransfer: files, bubbles: true}));
        }"""
    )
    tab.page.get_by_text("huge.csv: it is larger than the limit of 300 MB").wait_for()
    assert tab.text("#answer") == before

    tab.type(plant=str(cr.example_log()))  # a path is a plant that cannot be read, and no file
    assert tab.messages() and tab.text("#answer") == before

    # Another plant's gains must not stay beside a plant that has none.
    tab.type(plant="exp(-0.5s)/(s-1)")
    assert tab.text("#verdict").startswith("No design") and not tab.text("#gains")
    tab.click("raise_ms")
    assert "fragile" in tab.text("#verdict")
    assert_the_answer_is_in_view(tab)
    tab.type(plant=PLANT)
    assert tab.text("#answer") == before


def test_a_pasted_log_in_doubt_and_another_tab_beside_it(tab, browser, address):
    other, before = Tab(browser, address), tab.text("#answer")
    log = cr.read_log(cr.example_log())
    rows = zip(log.time, log.input, log.output[::-1], log.output, strict=True)
    text = "\n".join(["time\tOP\tT1\tT2", *("\t".join(map(str, row)) for row in rows)])
    tab.page.evaluate(
        """() => new MutationObserver(() => (window.seen ??= []).push(document.body.dataset.doing))
                 .observe(document.body, {attributeFilter: ["data-doing"]})"""
    )
    tab.do(lambda: tab.page.locator("#paste").fill(text))
    assert "Sending the log" in tab.page.evaluate("window.seen")
    assert not tab.page.locator("#busy").is_visible()
    assert "“Output (y)”" in tab.messages()[0] and tab.field("guess").is_visible()

    def pick_the_output_and_use_the_other_tab():
        tab.field("output").select_option("T2")
        assert other.text("#answer") == before
        other.type(proportional_gain="50")

    tab.do(pick_the_output_and_use_the_other_tab)
    assert "Unstable" in other.text("#verdict") and "pasted" not in other.text("#subject")
    assert "Stable" in tab.text("#verdict") and "pasted.csv" in tab.text("#subject")
    other.page.close()


def request(address, path, method="GET", body=None, **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
    reply = connection.getresponse()
    return reply.status, "" if reply.status == 101 else reply.read().decode()


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {"Host": "elsewhere.invalid"}, 403),
        ("/", {"Origin": "http://elsewhere.invalid"}, 403),
        ("/", {"Origin": "null"}, 403),
        ("/", {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "iframe"}, 403),
        ("/ws", {"Origin": "http://127.0.0.1:1", "Upgrade": "websocket"}, 403),
        ("/?bokeh-session-id=shared", {}, 404),
        ("/autoload.js", {}, 404),
        ("/static/js/../../../__init__.py", {}, 404),
        ("/static/js/bokeh.min.js", {}, 200),
    ],
)
def test_the_server_answers_only_its_own_page(address, path, headers, status):
    assert request(address, path, **headers)[0] == status


def test_the_server_itself_refuses_an_upload_that_is_too_large_or_not_from_a_tab(address):
    (key,) = re.findall(r'"key": "([\w-]+)"', request(address, "/")[1])
    path = f"/upload/{key}?name=a.csv"
    status, text = request(address, path, "PUT", Content_Length="300000001")
    assert status == 413 and "300 MB" in text
    assert request(address, path, "PUT", Origin="http://elsewhere.invalid")[0] == 403
    assert request(address, "/upload/unknown?name=a.csv", "PUT")[0] == 404
    assert request(address, path, "PUT", LOG)[0] == 204


def test_it_listens_on_the_loopback_address_alone():
    from ctrlrules.app.page import bound

    (listening,) = bound(0)
    with listening:
        assert (listening.family, listening.getsockname()[0]) == (socket.AF_INET, "127.0.0.1")


def test_what_cannot_be_served_is_said_at_once(address, capsys):
    for arguments, words in (
        (["--port", str(urlsplit(address).port)], "it is in use; give another --port"),
        (["--port", "70000"], "from 0 to 65535"),
        (["missing.csv"], "cannot open"),
        (["1/(s+"], "column 6"),
    ):
        assert main(["app", *arguments, "--no-browser"]) == 2
        assert words in capsys.readouterr().err


def test_from_a_sweep_to_gains(tab):
    tab.upload(INJECTED.name, INJECTED.content)
    tab.click("guess")
    assert "GM 16 dB" in tab.text("#as-measured") and len(tab.messages()) == 1
    tab.type(present_controller="0.5, 0.004")
    data = cr.read_frd(INJECTED.opened(), frequency_unit="Hz") / PRESENT
    assert_shows(tab, cr.recommend(data))
    assert tab.page.locator("[data-figure=sweep]").is_visible() and not tab.messages()
    assert not tab.page.locator("[data-figure=trend]").is_visible()
    tab.type(sample_time="1e-4")
    assert "“Its sample time” = 0.0001" in tab.page.locator("#details").text_content()
    overflow = "e => { e.value = '-3.6088e-05'; return e.scrollWidth - e.clientWidth }"
    assert tab.field("proportional_gain").evaluate(overflow) == 0
