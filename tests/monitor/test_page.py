"""The dashboard in a browser, and what machines read."""

import dataclasses
import json
import re
import subprocess

import pytest
from playwright.sync_api import expect

from rtproc.formats.rtcm.encoder import frame
from rtproc.formats.rtcm.station import encode_station
from tests.support.dashboard import get, stated
from tests.support.data import ROOT
from tests.support.running import process, read_events, read_positions, rtproc, simulated
from tests.support.servers import (
    Receiver,
    dial,
    free_port,
    program,
    read_until,
    running,
    serving,
    wait_for,
)

HOSTILE = '=<img src=x onerror="a()">\'\\'


def stream():
    return simulated(duration_s=400)


def naming():
    epoch = process(stream().bursts[0].data + stream().bursts[1].data).epochs[0]
    station = dataclasses.replace(epoch.station, receiver=HOSTILE)
    return b"".join(map(frame, encode_station(station, epoch.time_ns, 18)))


def options(receiver, port, out):
    return receiver.address, f"--monitor={port}", f"--out={out}", f"--position={stated(stream())}"


def test_the_page_follows_the_run_and_its_restart(new_context, tmp_path):
    port, complaints, bursts = free_port(), [], stream().bursts

    def shows_latest(count):
        row = wait_for(
            lambda: (
                (rows := read_positions(tmp_path))
                and rows[-1]["time_gps"] == stream().truth[count - 1]["time_gps"]
                and rows[-1]
            )
        )
        expect(page.locator("#facts")).to_contain_text(row["time_gps"][11:19])
        facts = page.locator("#facts").inner_text()
        shown = [float(each) for each in re.search(r"(\S+)°, (\S+)°, (\S+) m", facts).groups()]
        assert shown[:2] == pytest.approx(
            [float(row["latitude_deg"]), float(row["longitude_deg"])], abs=1e-7
        )
        assert shown[2] == pytest.approx(float(row["height_m"]), abs=0.006)
        assert page.locator("#satellites td", has_text=re.compile("^used$")).count() == int(
            row["satellites"]
        )

    with Receiver() as receiver:
        page = new_context(plots=True).new_page()
        page.on("console", lambda message: complaints.append(message.text))
        with running(
            *options(receiver, port, tmp_path), "--monitor-token=a b", "--alarms=no_data_s=20"
        ):
            receiver.accept()
            page.goto(f"http://127.0.0.1:{port}/?token=a%20b")
            expect(page.locator("#reason")).to_have_text("No epoch has come yet.")
            receiver.send([bursts[0], naming(), *bursts[1:200]])
            shows_latest(200)
            assert (page.locator("#name").inner_text(), page.locator("img").count()) == (HOSTILE, 0)
            receiver.send(bursts[200:300])
            shows_latest(300)
            page.set_viewport_size({"width": 360, "height": 700})
            page.reload()
            expect(page.locator("#scatter .point").nth(290)).to_be_attached()
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
            assert not complaints
        expect(page.locator("#state")).to_contain_text("No connection")
        with running(*options(receiver, port, tmp_path), "--monitor-token=a b"):
            receiver.accept().send(bursts[300:320])
            shows_latest(320)
            expect(page.locator("#events")).not_to_contain_text("06:00:")


def test_metrics_health_and_an_alarm_on_its_way(tmp_path):
    port, posts = free_port(), []

    def hook(connection):
        posts.append(read_until(connection, b"}"))
        connection.sendall(b"HTTP/1.0 200 OK\r\n\r\n")

    with Receiver() as receiver, serving(hook) as hook_port:
        more = [
            f"--webhook=http://127.0.0.1:{hook_port}/",
            f"--publish=nmea=listen://:{free_port()}",
        ]
        with running(*options(receiver, port, tmp_path), *more, "--alarms=disk_mb=1e12") as run:
            receiver.accept()
            assert get(port, "/healthz")[0] == 503
            never_read = b"GET /plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n"
            with dial(port, never_read):
                receiver.send(stream().bursts)
                wait_for(lambda: json.loads(get(port, "/api/status")[1])["epochs"] == 400)
            wait_for(lambda: posts)
            assert get(port, "/healthz")[0] == 200
            assert get(port, "/api/status?station=B")[0] == 404
            assert get(port, "/", Host="elsewhere.example")[0] == 403
            status, text = json.loads(get(port, "/api/status")[1]), get(port, "/metrics")[1]
    assert b'"alarm":"low_disk"' in posts[0]
    assert run.said("Alarm: The disk has")
    assert "low_disk" in {event.get("alarm") for event in read_events(tmp_path)}
    assert (status["state"], status["fixes"]) == ("alarm", len(read_positions(tmp_path)))
    assert f'rtproc_roti_tecu{{station=""}} {status["roti_tecu_min"]}' in text
    assert 'rtproc_epochs_total{station=""} 400.0' in text
    subprocess.run([program("promtool"), "check", "metrics"], input=text, text=True, check=True)
    rules, board = ROOT / "configs/prometheus-rules.yml", ROOT / "configs/grafana.json"
    subprocess.run([program("promtool"), "check", "rules", rules], check=True)
    wanted = set(
        re.findall(r"rtproc_\w+", rules.read_text() + json.dumps(json.loads(board.read_text())))
    )
    assert len(wanted) > 12
    assert wanted <= set(re.findall(r"(?m)^rtproc_\w+", text))


def test_a_token_closes_all_but_health(tmp_path):
    port = free_port()
    with (
        Receiver() as receiver,
        running(*options(receiver, port, tmp_path), "--monitor-token=word"),
    ):
        receiver.accept()
        codes = [
            get(port, path)[0]
            for path in ("/", "/metrics", "/api/frame", "/api/status?token=w%C3%B6rd", "/healthz")
        ]
        assert codes == [401, 401, 401, 401, 503]
        assert get(port, "/metrics", Authorization="Bearer word")[0] == 200
    assert "word" not in (tmp_path / "summary.json").read_text()


def test_a_taken_port_and_an_unguarded_address_are_errors():
    with Receiver() as taken:
        assert (
            "another port"
            in rtproc("run", taken.address, f"--monitor={taken.port}", status=1).errors
        )
    assert "--monitor-token" in rtproc("check", "COM1", "--monitor=0.0.0.0:8080", status=2).errors
    assert "position_m" in rtproc("check", "COM1", "--alarms=positon=3", status=2).errors


def test_the_released_routes_give_the_history_and_a_stream(tmp_path):
    port = free_port()
    with Receiver() as receiver, running(*options(receiver, port, tmp_path)):
        dial(port).close()
        assert json.loads(wait_for(lambda: get(port, "/api/history")[1]))["rows"] == []
        receiver.accept().send(stream().bursts)
        wait_for(lambda: json.loads(get(port, "/api/status")[1])["epochs"] == 400)
        history = json.loads(get(port, "/api/history")[1])
        status = json.loads(get(port, "/api/status")[1])
        with dial(port, b"GET /api/stream HTTP/1.1\r\nHost: localhost\r\n\r\n") as link:
            assert b"text/event-stream" in read_until(link, b"data: ")
            frame = json.loads(read_until(link, b"\n\n"))
        assert get(port, "/api/stream?station=B")[0] == 404
    assert history.keys() == {"reference_m", "is_known", "rows", "events", "grid"}
    assert (len(history["rows"]), len(history["rows"][-1])) == (400, 11)
    assert history["rows"][-1][1:4] == pytest.approx(status["error_m"], abs=0.001)
    assert history["rows"][-1][4] == pytest.approx(status["fix"]["hpl_m"], abs=0.001)
    assert 0.0 < history["rows"][-1][8] < 3.0
    assert "mode" in {event["kind"] for event in history["events"]}
    assert (frame["epochs"], frame["course"]["rows"][-1]) == (400, history["rows"][-1])
