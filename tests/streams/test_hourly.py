"""Hourly files: their names, and fetching them from a TLS server on loopback."""

import asyncio
import base64
import contextlib
import gzip
import http.server
import os
import ssl
import threading
import time
from datetime import datetime

import pytest
import trustme
from hypothesis import given
from hypothesis import strategies as st

from rtproc.app.orbit.cycle_configuration import load_cycle
from rtproc.gnss.time import HOUR_NS, from_datetime
from rtproc.streams.hourly.https import ArchiveAccess, HttpsArchive
from rtproc.streams.hourly.names import Wanted, files_under, parse_name
from rtproc.streams.hourly.templates import Template

NOON_NS = from_datetime(datetime(2016, 1, 5, 12))
WANTED = Wanted(NOON_NS, NOON_NS + 2 * HOUR_NS)
LONG = "BRUX00BEL_R_20160051200_01H_30S_MO.crx.gz"
DATA = gzip.compress(b"RINEX" + os.urandom(3000))


@pytest.mark.parametrize(
    ("text", "content", "hours"),
    [
        (LONG, "MO", (0, 1)),
        ("BRUX00BEL_S_20160050000_01D_RN.rnx", "RN", (-12, 12)),
        ("brux005m.16d.Z", "MO", (0, 1)),
        ("BRUX005X.16G", "RN", (11, 12)),
        ("brux0050.16n.gz", "GN", (-12, 12)),
    ],
)
def test_names_tell_station_content_and_span(text, content, hours):
    span_ns = (NOON_NS + hour * HOUR_NS for hour in hours)
    assert parse_name(text).subject == ("BRUX", content, *span_ns)


@given(
    st.integers(0, len(LONG)), st.integers(0, 2), st.text("./\\\n\0 %Aa9_\u212a\u0663", max_size=3)
)
def test_a_name_that_passes_is_a_plain_file_name(place, cut, text):
    if name := parse_name(LONG[:place] + text + LONG[place + cut :]):
        assert name.text.isascii()
        assert name.text.replace("_", "").replace(".", "").isalnum()
        assert name.text[0] != "."


def test_of_files_that_hold_the_same_one_is_taken():
    texts = [LONG, LONG.replace("30S", "01S"), "brux005m.16o", "zimj005m.16o", "brdc005k.16n"]
    wanted = Wanted(WANTED.start_ns, WANTED.end_ns, frozenset({"BRUX"}))
    assert [name.text for name in wanted.choose(map(parse_name, texts))] == [LONG, "brdc005k.16n"]


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        answers = self.server.pages.get(self.path, [(404, {}, b"")])
        status, headers, body = answers.pop(0) if len(answers) > 1 else answers[0]
        if (
            self.headers["Authorization"]
            != "Basic " + base64.b64encode("me:wörd".encode()).decode()
        ):
            status, headers, body = 401, {}, b""
        if not status:
            time.sleep(1.0)
            return
        self.send_response(status)
        for key, value in headers.items():
            self.send_header(key, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path):
    def collect(path, names=(), **choices):
        access = {"tls": trusting, "login": "me:wörd", "first_pause_s": 0.0} | choices
        template = Template(f"https://127.0.0.1:{own.server_port}{path}", names)
        archive = HttpsArchive(template, ArchiveAccess(**access), tmp_path)
        return asyncio.run(archive.collect(WANTED, [name for name, _ in files_under(tmp_path)]))

    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.configure_trust(trusting := ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as own:
        own.socket = tls.wrap_socket(own.socket, server_side=True)
        own.authority = authority
        own.pages, own.asked, own.collect = {}, [], collect
        own.files = lambda: {path.name: path.read_bytes() for path in tmp_path.iterdir()}
        threading.Thread(target=own.serve_forever, args=(0.01,), daemon=True).start()
        with contextlib.ExitStack() as stack:
            stack.callback(own.shutdown)
            yield own


def test_a_template_fetches_each_file_once_and_tries_again_after_a_fault(server):
    cut = (200, {"Content-Length": str(len(DATA))}, DATA[:100])
    server.pages = {
        f"/1878/{LONG}": [(503, {}, b""), cut, (302, {"Location": "/moved"}, b"")],
        "/moved": [(200, {"Content-Encoding": "gzip"}, DATA)],
    }
    path = "/{week}/{station}_R_{year}{doy}{hour}00_01H_30S_MO.crx.gz"
    for _ in range(2):
        assert server.collect(path, ("BRUX00BEL", "ZIMJ00CHE")) == []
    assert server.files() == {LONG: DATA}
    assert server.asked.count("/moved") == 1


def test_of_a_listing_only_standard_names_count(server):
    links = ("../../brux005n.16o", LONG, "zimj005m.16o.md5", "brux009a.16o", "../notes.txt")
    page = "".join(f'<a href="{link}">x</a>' for link in links).encode()
    server.pages = {
        "/005/12/": [(200, {}, page)],
        f"/005/12/{LONG}": [(200, {}, DATA)],
        "/005/12/brux005n.16o": [(200, {}, DATA)],
    }
    assert server.collect("/{doy}/{hour}/") == []
    assert server.files() == {LONG: DATA, "brux005n.16o": DATA}
    assert {path for path in server.asked if path[-1] != "/"} < server.pages.keys()


def test_a_listing_rests_within_a_window_and_is_read_anew_for_the_next(
    server, tmp_path, monkeypatch
):
    server.pages = {"/005/": [(200, {}, b"brux005m.16o brux005o.16o")]}
    server.pages |= {f"/005/brux005{hour}.16o": [(200, {}, DATA)] for hour in "mo"}
    monkeypatch.setenv("WORD", "wörd")
    with server.authority.cert_pem.tempfile() as certificates:
        address = f"https://127.0.0.1:{server.server_port}/{{doy}}/"
        keys = {"sources": (address,), "login": "me:{env:WORD}", "ca_file": certificates}
        configuration = load_cycle(None, keys)
        archive = HttpsArchive(
            configuration.sorted_sources()[2][0], configuration.access(), tmp_path
        )
    for wanted in (WANTED, WANTED, Wanted(NOON_NS, NOON_NS + 3 * HOUR_NS)):
        assert asyncio.run(archive.collect(wanted, [])) == []
    assert (server.asked.count("/005/"), len(server.files())) == (2, 2)


def test_a_file_that_was_fetched_before_its_period_ended_is_fetched_again(server, tmp_path):
    (path := tmp_path / "brdc0050.16n").write_bytes(b"morning")
    os.utime(path, (1451988000, 1451988000))
    server.pages = {"/brdc0050.16n": [(200, {}, DATA)]}
    server.collect("/brdc{doy}0.{yy}n")
    assert path.read_bytes() == DATA


@pytest.mark.parametrize(
    ("answer", "choices", "words"),
    [
        ((200, {}, DATA), {"login": "me:other"}, "refuses the login"),
        ((200, {}, DATA), {"tls": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)}, "not trusted"),
        ((200, {}, DATA), {"largest_bytes": 1000}, "--largest-mb"),
        ((200, {}, b"<html>Log in for RINEX"), {}, "not RINEX"),
        ((200, {"Content-Length": "9000"}, DATA), {}, "cut short"),
        ((0, {}, b""), {"timeout_s": 0.3, "retries": 0}, "timed out"),
        ((302, {"Location": "/brux005m.16o"}, b""), {}, "redirects too often"),
    ],
)
def test_a_bad_answer_is_named_and_leaves_no_file(server, answer, choices, words):
    server.pages = {"/brux005m.16o": [answer]}
    assert words in "".join(server.collect("/{site}{doy}{letter}.{yy}o", ("BRUX",), **choices))
    assert server.files() == {}


def test_the_login_follows_no_redirect_to_another_address(server):
    target = f"https://localhost:{server.server_port}/other"
    server.pages = {"/brux005m.16o": [(302, {"Location": target}, b"")]}
    assert "another server" in server.collect("/{site}{doy}{letter}.{yy}o", ("BRUX",))[0]
    assert "/other" not in server.asked


def test_a_server_that_keeps_failing_is_not_asked_for_every_file(server):
    names = tuple(f"S{number:03}" for number in range(50))
    server.pages = {
        f"/{name.lower()}005{hour}.16o": [(500, {}, b"")] for name in names for hour in "mn"
    }
    assert "status 500" in server.collect("/{site}{doy}{letter}.{yy}o", names, retries=0)[0]
    assert len(server.asked) < 13
