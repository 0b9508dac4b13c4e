"""`flowsheet explore`, through its server and in a real browser."""

import json
import shlex
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.error import HTTPError
from urllib.parse import urlencode, urlsplit

import pandas as pd
import pytest
from exploring import BROWSER, DRIVER, Page, call, send, serving
from selenium.webdriver import ActionChains

from components.plants import bsm1
from flowsheet.command.main import main

MARKUP = "<img src=x onerror=alert(1)>"
STORM = b"time [d],flow [m3/d]\n0,18446\n0.25,30000\n0.5,18446\n"
NETWORK = """[TITLE]
<b>Town</b>
[OPTIONS]
FLOW_UNITS CMS
FLOW_ROUTING DYNWAVE
START_DATE 06/03/2024
END_DATE 06/03/2024
END_TIME 01:00
[JUNCTIONS]
A 2 1
<u>B 1 3
[OUTFALLS]
Out 0 FREE
[CONDUITS]
Narrow A <u>B 100 0.013 0 0
Wide <u>B Out 100 0.013 0 0
[XSECTIONS]
Narrow CIRCULAR 0.2 0 0 0
Wide CIRCULAR 1 0 0 0
[DWF]
A FLOW 0.2
[COORDINATES]
A 5400000 5400100
<u>B 5400100 5400100
Out 5400100 5400000
"""


@pytest.fixture(scope="module")
def server():
    with serving("bsm1", "--limit", "S_NH=4") as address:
        yield address


@pytest.fixture
def address(server):
    """The page of BSM1, at its declared steady state."""
    state = call(server, "state")
    for label in state["pinned"]:
        call(server, "unpin", label=label)
    assert call(server, "change", values=dict.fromkeys(state["settings"], ""), mode="steady")["solved"]
    if state["files"]:
        call(server, "load", unit="feed")
    return server


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def page(downloads):
    if not (BROWSER and DRIVER):
        pytest.skip("needs chromium and chromedriver")
    page = Page(downloads)
    yield page
    page.driver.quit()


def value(address, part, name):
    [text] = next(each["texts"] for each in call(address, "inspect", name=part)["values"] if each["name"] == name)
    return text


def load(address, name, content):
    path = "api/load?" + urlencode({"unit": "feed", "name": name})
    return json.loads(send(address, path, content, {"Content-Type": "application/octet-stream"}))


def test_an_engineer_changes_the_air_compares_mistypes_and_saves(address, page, downloads):
    page.open(address)
    assert "The permit is met" in page.text("#findings")
    page.find('#picture .unit[data-name="tank5"]').click()
    page.wait(lambda: page.values("tank5.S_NH") == ["1.733"])  # As published.
    assert "at least 0 1/d" in page.text("#inspector .fields")

    page.find("#label").send_keys(MARKUP)
    page.find("#pin").click()
    page.wait(lambda: page.values("tank5.S_NH") == ["1.733", "1.733"])
    page.enter("tank5.kla", "1 1/h")
    expected = ["1.733", f"{bsm1.build().compile().steady_state({'tank5.kla': 24})['tank5.S_NH']:.4g}"]
    page.wait(lambda: page.values("tank5.S_NH") == expected)
    findings = page.text("#findings")
    assert "The permit is not met" in findings
    assert "tank5.kla\tOxygen transfer coefficient\t84\t24" in findings
    assert "--set tank5.kla=24" in page.text("#command")

    page.enter("tank5.volume", "-3")
    page.find('input[name="tank5.volume"][aria-invalid="true"]')
    assert "must be above 0 m3" in page.text("#message")
    assert (page.text("#findings"), page.values("tank5.S_NH")) == (findings, expected)

    page.find("#report").click()
    page.wait((downloads / "bsm1-report.html").exists)
    report = (downloads / "bsm1-report.html").read_text(encoding="utf-8")
    assert all(text in report for text in (*expected, "What differs", "&lt;img src=x"))
    page.wait_for_charts()
    assert MARKUP in page.text("#chips")
    assert page.driver.find_elements("css selector", "img") == []
    assert page.driver.get_log("browser") == []  # Nothing failed, and nothing was sought on the internet.


def test_a_map_pans_and_a_click_finds_the_conduit(page, tmp_path):
    (tmp_path / "town.inp").write_text(NETWORK)
    with serving(tmp_path / "town.inp") as address:
        page.open(address)
        page.find('[data-name="node_A"][data-state="flooded"]')
        pipe = page.find('[data-name="link_Wide"]')
        before = pipe.rect["x"]
        ActionChains(page.driver, 0).drag_and_drop_by_offset(page.find(".map"), -60, 0).perform()
        assert pipe.rect["x"] == pytest.approx(before - 60, abs=1)
        assert page.text("#inspector h2") == "node_A"
        ActionChains(page.driver, 0).move_to_element_with_offset(pipe, 5, 0).click().perform()
        page.wait(lambda: page.text("#inspector h2") == "link_Wide")
        page.wait_for_charts()
        assert "<b>Town</b>" in page.text("#charts")
        assert page.driver.find_elements("css selector", "u") == []


def test_the_command_repeats_a_case_with_an_option_and_a_file(address, tmp_path, monkeypatch):
    call(address, "change", values={"settler.layers": "12", "tank5.kla": "120"})
    state = load(address, "my storm.csv", STORM)
    assert (state["mode"], state["files"]) == ("run", {"feed": "my storm.csv"})
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my storm.csv").write_bytes(STORM)
    assert main(shlex.split(state["command"])[1:]) == 0
    ammonium = pd.read_csv("out/results.csv")["effluent.inlet.S_NH"]
    assert value(address, "effluent", "effluent.inlet.S_NH") == f"{ammonium.min():.4g} to {ammonium.max():.4g}"
    assert "<svg" in call(address, "value", name="settler.solids")["html"]


def test_a_long_run_shows_progress_can_be_inspected_and_stops(address):
    before = call(address, "state")
    with ThreadPoolExecutor() as pool:
        # A file with a jump every quarter of an hour for years keeps the solver busy for minutes.
        rows = "".join(f"{row / 96},{15000 + 9000 * (row % 2)}\n" for row in range(100_000))
        run = pool.submit(load, address, "years.csv", f"time [d],flow [m3/d]\n{rows}".encode())
        while not call(address, "progress")["share"] and not run.done():
            time.sleep(0.05)
        assert value(address, "tank5", "tank5.S_NH") == "1.733"
        assert 0 < call(address, "stop")["share"] < 1
        assert run.result()["stopped"]
    assert call(address, "state") == before
    assert "error" not in call(address, "change", values={"tank5.kla": "100"})


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("tank5.kla", "much", "must be a number"),
        ("tank5.kla", "3 kg", "tank5.kla"),
        ("tank5.kla", "9**9**9", "must be a number"),
        ("tank5.kla", "__import__('os').getcwd()", "must be a number"),
        ("tank5.kla", "1e999", "finite"),
        ("tank5.klaa", "1", "Did you mean 'tank5.kla'"),
        ("tank5.S_NH", "1", "is a result"),
        ("settler.layers", "plant.py", "must be a number"),
        ("settler.layers", "0", "layers"),
        ("wastage.side_flow", "1e6", "wastage"),
    ],
)
def test_a_bad_value_gives_its_message_and_keeps_the_result(address, name, text, message):
    before = call(address, "state")
    assert message in call(address, "change", values={name: text})["error"]
    assert call(address, "state") == before


def test_the_name_of_a_file_is_only_a_label(address, tmp_path):
    (tmp_path / "storm.csv").write_bytes(STORM)
    error = load(address, str(tmp_path / "storm.csv"), b"nothing here")["error"]
    assert "_storm.csv" in error
    assert "flowsheet-explore" not in error
    assert (tmp_path / "storm.csv").read_bytes() == STORM


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("", {"Host": "example.org"}, 403),
        ("api/pin", {"Host": "example.org:{port}", "Origin": "http://example.org:{port}"}, 403),
        ("api/pin", {"Host": "127.0.0.1.example.org:{port}"}, 403),
        ("api/pin", {"Origin": "http://example.org"}, 403),
        ("api/pin", {"Origin": "http://127.0.0.1:1"}, 403),
        ("api/pin", {"Origin": "null"}, 403),
        ("api/pin", {"Content-Type": "text/plain"}, 415),
        ("api/nothing", {}, 404),
        ("../server.py", {}, 404),
    ],
)
def test_a_foreign_origin_or_host_is_refused(server, path, headers, status):
    before = call(server, "state")
    headers = {key: text.format(port=urlsplit(server).port) for key, text in headers.items()}
    with pytest.raises(HTTPError) as refusal:
        send(server, path, b"{}" if path.startswith("api") else None, {"Content-Type": "application/json"} | headers)
    refusal.value.close()
    assert refusal.value.code == status
    assert call(server, "state") == before


def test_it_listens_on_loopback_and_says_if_the_port_is_taken(server, capsys):
    assert urlsplit(server).hostname == "127.0.0.1"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["explore", "bsm1", "--no-browser", "--port", str(taken.getsockname()[1])]) == 1
    assert "Give another --port" in capsys.readouterr().err
