"""What the dashboard says of a station, of its trouble, and of its own."""

import contextlib
import json
import math
import re
import struct
import threading
import time

import pytest
from playwright.sync_api import expect

from rtproc.formats import sbas_layout
from rtproc.formats.ubx import layout as ubx
from tests.support.dashboard import fact, get, numbers, stated, status_after
from tests.support.data import real, unpacked
from tests.support.running import read_events, simulated
from tests.support.servers import Receiver, free_port, running, wait_for

TOKEN = "a+b/c="
_TYPE_0 = struct.unpack(">8I", sbas_layout.message(0, "", 0))
TEST_MESSAGE = ubx.frame(
    ubx.SFRBX, ubx.SFRBX_HEADER.pack(1, 141, 0, 0, 8, 0, 2) + struct.pack("<8I", *_TYPE_0)
)


def stream():
    return simulated(duration_s=1200)


def in_test_mode(bursts):
    return [burst.data + TEST_MESSAGE for burst in bursts]


@contextlib.contextmanager
def sending(receiver, bursts):
    """Two epochs a second, meanwhile."""
    done = threading.Event()

    def send():
        for burst in bursts:
            if done.wait(0.5):
                return
            receiver.send([burst])

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The port of a daemon. AIRPORT is live, ROOF is down, and the others have had their data."""
    port, path, bursts = free_port(), tmp_path_factory.mktemp("site") / "site.toml", stream().bursts
    with Receiver() as airport, Receiver() as accepting, Receiver() as refusing:
        path.write_text(f"""
            monitor = {port}
            monitor_token = "{TOKEN}"
            timeout = 900
            alarms = "no_data_s=900"
            [stations.AIRPORT]
            sources = "{airport.address}"
            position = "{stated(stream())}"
            [stations.ROOF]
            sources = "tcp://127.0.0.1:{free_port()}"
            alarms = "no_data_s=1"
            [stations.ACCEPTING]
            sources = "{accepting.address}"
            sbas_test = true
            [stations.REFUSING]
            sources = "{refusing.address}"
            mask = 20
        """)
        with running(f"--config={path}"):
            airport.accept().send(bursts[:200])
            for receiver in (accepting, refusing):
                receiver.accept().send(in_test_mode(bursts[:200]))
            for name in ("AIRPORT", "ACCEPTING", "REFUSING"):
                status_of(port, name, 200)
            with sending(airport, bursts[200:]):
                yield port


def status_of(port, station, epochs=0):
    return status_after(port, epochs, f"station={station}&token={TOKEN}")


def visit(page, port, station):
    page.goto(f"http://127.0.0.1:{port}/?station={station}&token={TOKEN}")
    return page


def test_the_banner_gives_accuracy_and_corrections_with_test_mode(page, site):
    fix = status_of(site, "ACCEPTING")["fix"]
    visit(page, site, "ACCEPTING")
    expect(fact(page, "Corrections")).to_have_text(re.compile("From .* PRN 141, .* in test mode"))
    expect(page.locator("#test-mode")).to_be_visible()
    assert numbers(fact(page, "Accuracy (estimated, 95%)").inner_text()) == pytest.approx(
        [2 * math.hypot(fix["sigma_east_m"], fix["sigma_north_m"]), 2 * fix["sigma_up_m"]], abs=0.05
    )
    visit(page, site, "REFUSING")
    expect(fact(page, "Corrections")).to_have_text(re.compile("None: .* test mode.*--sbas-test"))
    expect(page.locator("#test-mode")).to_be_hidden()
    visit(page, site, "AIRPORT")
    expect(fact(page, "Corrections")).to_have_text(re.compile(r"From \w+ PRN 141$"))
    expect(fact(page, "Error from the known position")).to_contain_text("m horizontally")


def test_each_satellite_has_a_sentence_in_the_table_and_the_sky(page, site):
    sky = status_of(site, "REFUSING")["sky"]
    low = next(each for each in sky if each["status"] == "below mask")
    sentence = f"Too low: {low['elevation_deg']:.0f}°, the limit is 20°."
    rows = visit(page, site, "REFUSING").locator("#satellites tbody tr")
    expect(rows.first).to_contain_text(sentence)
    expect(rows.first).to_be_in_viewport()
    expect(rows.filter(has_text=re.compile("In use|Too low"))).to_have_count(len(sky))
    page.locator(f"#sky [data-satellite={low['satellite']}] .target").hover()
    expect(page.locator("#sky-reason")).to_have_text(f"{low['satellite']}: {sentence}")
    used = next(each["satellite"] for each in sky if each["status"] == "used")
    page.locator(f"#sky [data-satellite={used}]").focus()
    expect(page.locator("#sky-reason")).to_have_text(f"{used}: In use.")


def test_the_troubled_station_is_named_and_updates_keep_the_elements(page, site):
    visit(page, site, "AIRPORT")
    expect(page.locator("#troubles")).to_contain_text(re.compile("Alarm at ROOF: .*Cannot connect"))
    expect(page.locator("h1")).to_contain_text(re.compile("All is well AIRPORT"))
    expect(page).to_have_title("AIRPORT: ✔ All is well · ▲ ROOF · rtproc")

    link = page.locator("#stations a", has_text="ROOF")
    link.focus()
    kept = page.query_selector_all("a, #facts dd, #satellites td, #sky g, #links td")
    page.locator("#troubles a").hover()
    for _ in range(2):
        expect(fact(page, "GPS time")).not_to_have_text(fact(page, "GPS time").inner_text())
    expect(link).to_be_focused()
    assert page.evaluate("nodes => nodes.every(node => node.isConnected)", kept)
    page.mouse.down()
    expect(fact(page, "GPS time")).not_to_have_text(fact(page, "GPS time").inner_text())
    page.mouse.up()
    expect(page).to_have_title("ROOF: ▲ Alarm · rtproc")


def test_a_wrong_station_or_token_is_named_and_a_token_lasts(new_context, site):
    page, address = new_context().new_page(), f"http://127.0.0.1:{site}/"
    assert page.goto(f"{address}?station=AIRPORT").status == 401
    expect(page.locator("#reason")).to_contain_text("needs a token")
    for token, words in (("a b/c=", "The token is wrong"), (TOKEN, "Positions are coming")):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("#reason")).to_contain_text(words)
    expect(page.get_by_label("Token")).to_be_hidden()

    page = visit(new_context().new_page(), site, "<b>AIRPROT")
    expect(page.locator("#reason")).to_contain_text("no station named “<b>AIRPROT”")
    page.locator("#stations a", has_text="AIRPORT").click()
    expect(page).to_have_title(re.compile("^AIRPORT: "))

    # A browser that is started again has only the cookies with a date.
    lasting = [each for each in page.context.cookies() if each["expires"] > time.time() + 3e7]
    bookmark, page = page.url, new_context(storage_state={"cookies": lasting}).new_page()
    assert "token" not in bookmark
    assert page.goto(bookmark).status == 200
    expect(page.locator("#state")).to_contain_text("All is well")


def test_any_number_of_tabs_stay_live(new_context, site):
    context = new_context()
    times = [fact(visit(context.new_page(), site, "AIRPORT"), "GPS time") for _ in range(8)]
    for shown, was in [(each, each.inner_text()) for each in times]:
        expect(shown).not_to_have_text(was)


def test_an_outage_looks_old_and_its_end_reads_as_recovery(page, tmp_path):
    port, bursts = free_port(), stream().bursts
    sky = page.locator("section", has=page.locator("#sky"))
    options = f"--monitor={port}", f"--out={tmp_path}", "--alarms=no_data_s=2,slipping_satellites=2"
    with Receiver() as receiver, running(receiver.address, *options):
        receiver.accept().send(bursts[:400])
        status_after(port, 400)
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#state")).to_contain_text("Alarm")
        expect(page.locator("#old")).to_contain_text("as of 06:06:39")
        expect(sky).to_have_css("filter", "grayscale(1)")
        receiver.accept().send(bursts[475:500])
        with sending(receiver, bursts[500:]):
            recovery = page.locator("#events tr", has_text="Recovered").first
            expect(recovery).to_contain_text("06:07:55")
            expect(recovery).to_contain_text("Epochs are coming again, after 76 s.")
            expect(page.locator("#state")).to_contain_text("All is well")
            expect(sky).to_have_css("filter", "none")
            expect(page.locator("#old")).to_be_hidden()
            expect(page.locator("#links tbody td").nth(5)).to_have_text("1")
    expect(page.locator("#state")).to_contain_text("No connection")
    expect(sky).to_have_css("filter", "grayscale(1)")
    age = fact(page, "Age of data")
    expect(age).not_to_have_text(age.inner_text())

    events = read_events(tmp_path)
    times = {kind: [] for kind in ("alarm", "slip", "connected")}
    for each in events:
        times.get(each["kind"], []).append(each["time_gps"][11:19])
    assert {each["alarm"] for each in events if each["kind"] == "alarm"} == {"no_data"}
    assert times["alarm"][-2:] == ["06:06:39", "06:07:55"]
    assert times["slip"].count("06:07:55") > 2
    assert times["connected"][-1] > "06:06:39"


def test_waiting_reads_as_waiting(page, site):
    source = wait_for(
        lambda: (link := status_of(site, "ROOF")["sources"][0])["failed_attempts"] > 1 and link
    )
    assert source["reconnections"] == 0
    metrics = get(site, f"/metrics?token={TOKEN}")[1]
    assert re.search(r'reconnections_total\{.*"ROOF".*\} 0.0', metrics)
    cells = visit(page, site, "ROOF").locator("#links tbody td")
    expect(cells.nth(2)).to_contain_text("waiting to connect")
    expect(cells.nth(5)).to_have_text("0")

    # A real receiver, which sends its first ephemerides after 18 s.
    data, port = unpacked(real("m8-galway-2018/rover*")), free_port()
    with Receiver() as receiver, running(receiver.address, f"--monitor={port}"):
        receiver.accept().send([data[: len(data) // 150]])
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#reason")).to_contain_text("Waiting for ephemerides")
        expect(page.locator("#state")).to_contain_text("Waiting")
        assert "enable" not in json.dumps(status_after(port, 1))
