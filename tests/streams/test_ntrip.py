import asyncio
import base64
import contextlib
import ssl

import pytest
import trustme
from pynmeagps import NMEAReader

from rtproc import RtprocError, Settings
from rtproc.streams import live
from rtproc.streams.links import Backoff
from rtproc.streams.ntrip import NtripOptions
from rtproc.streams.session import Session
from tests.support.data import real
from tests.support.running import Results, process, rtproc, same_epochs, simulated
from tests.support.servers import chunked, read_until, send_in_pieces, serving

ICY, HTTP = b"ICY 200 OK\r\n", b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\n\r\n"


def data():
    return simulated("rtcm", False, duration_s=20).data


def caster(answer, requests=None):
    def handle(connection):
        request = read_until(connection, b"\r\n\r\n")
        if requests is not None:
            requests.append(request)
        connection.sendall(answer[:200])
        send_in_pieces(connection, answer[200:])

    return handle


def listen(address, until=None, **options):
    """Until the source closes; or, reconnecting, until `until` holds of the results."""

    async def collect():
        results, session = (
            Results(),
            Session(
                [address], Settings(), live.LinkOptions(NtripOptions(**options), until is None)
            ),
        )
        async with asyncio.timeout(60), contextlib.aclosing(session.results()) as stream:
            async for result in stream:
                results.add([result])
                if until and until(results):
                    break
        return results

    return asyncio.run(collect())


def mount(port, scheme="ntrip", host="127.0.0.1"):
    return f"{scheme}://{host}:{port}/SIM"


@pytest.mark.parametrize("version", [1, 2])
def test_chunks_are_removed_whatever_was_asked_for(version):
    with serving(
        caster(b"HTTP/1.1 200 OK\r\ntransfer-encoding: Chunked\r\n\r\n" + chunked(data()))
    ) as port:
        assert same_epochs(listen(mount(port), version=version), process(data()))


@pytest.mark.parametrize(
    "after", [b"", b"\r\n", b"Server: Old/1.0\r\nDate: today\r\n", b"Server: Old/1.0\r\n\r\n"]
)
def test_data_may_follow_icy_at_once(after):
    with serving(caster(ICY + after + data())) as port:
        assert same_epochs(listen(mount(port)), process(data()))


_TABLE = (
    b"STR;SIM0;a\r\nSTR;SIMA;b\r\n"
    + b"".join(b"STR;FAR%d;c\r\n" % n for n in range(9))
    + b"ENDSOURCETABLE\r\n"
)


@pytest.mark.parametrize(
    "start",
    [
        b"SOURCETABLE 200 OK\r\n\r\n",
        b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n",
        b"HTTP/1.1 404 Not Found\r\n\r\n",
    ],
)
def test_a_wrong_mountpoint_is_a_failure_with_close_names_and_a_slow_retry(start):
    with serving(caster(start + _TABLE)) as port:
        (event,) = listen(
            mount(port), until=lambda results: results.of_kind("disconnected")
        ).of_kind("disconnected")
    assert "SIM is unavailable; close names are SIMA, SIM0." in event.message
    assert event.details["retry_s"] >= 10


def test_a_real_source_table_gives_close_names():
    table = real("*/ntrip_sourcetable.log").read_bytes()
    with (
        serving(caster(table[table.index(b"SOURCETABLE 200") :])) as port,
        pytest.raises(RtprocError, match="close names"),
    ):
        listen(mount(port))


@pytest.mark.parametrize("answer", [ICY, HTTP])
def test_gga_goes_up_at_once_and_then_at_intervals(answer, monkeypatch):
    monkeypatch.setattr(live, "GGA_INTERVAL_S", 0.2)
    sentences = []

    def handle(connection):
        caster(answer)(connection)
        sentences.append(read_until(connection, b"\n"))
        connection.sendall(data())
        sentences.extend(read_until(connection, b"\n") for _ in range(2))

    with serving(handle) as port:
        assert listen(mount(port), gga=(55.0, -1.5)).fixes
    first, _, last = (NMEAReader.parse(sentence) for sentence in sentences)
    assert (first.identity, first.lat, first.lon) == ("GPGGA", 55.0, -1.5)
    assert (last.lat, last.lon) == pytest.approx((55.81, 37.5), abs=1e-3)


def test_without_a_position_no_gga_is_sent_and_one_is_suggested(monkeypatch):
    monkeypatch.setattr(live, "FIRST_DATA_S", 0.2)
    received = []

    def handle(connection):
        caster(ICY)(connection)
        connection.settimeout(1.5)
        received.append(connection.recv(100))

    with serving(handle) as port:
        assert (
            "GGA"
            in listen(mount(port), until=lambda results: results.warnings("no_data"))
            .events[-1]
            .message
        )
    assert not any(received)


_USER, _PASSWORD = "me@example.org", "p@:#/%^!"


@pytest.mark.parametrize(
    "login",
    [
        ("me%40example.org:p%40%3A%23%2F%25%5E%21@",),
        (f"{_USER}:{_PASSWORD}@",),
        ("", f"--ntrip-user={_USER}", f"--ntrip-password={_PASSWORD}"),
    ],
)
def test_the_login_arrives_exactly_and_is_never_shown(login, tmp_path):
    requests, token = [], base64.b64encode(f"{_USER}:{_PASSWORD}".encode())
    with serving(caster(ICY + data(), requests)) as port:
        done = rtproc(
            "run",
            f"ntrip://{login[0]}127.0.0.1:{port}/SIM",
            *login[1:],
            "--once",
            f"--out={tmp_path}",
            "--publish=json=-",
        )
    assert b"Authorization: Basic " + token + b"\r\n" in requests[0]
    shown = done.stdout + done.stderr + b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert not any(secret in shown for secret in (token, _PASSWORD.encode(), b"p%40"))


def test_a_refused_login_is_said_so():
    with (
        serving(caster(b"HTTP/1.1 401 Unauthorized\r\n\r\n")) as port,
        pytest.raises(RtprocError, match="refused the login"),
    ):
        listen(mount(port))


def test_tls_is_checked_and_never_given_up(tmp_path):
    authority, context, requests = (
        trustme.CA(),
        ssl.create_default_context(ssl.Purpose.CLIENT_AUTH),
        [],
    )
    authority.issue_cert("localhost").configure_cert(context)
    authority.cert_pem.write_to_path(trusted := str(tmp_path / "ca.pem"))
    with serving(*[caster(HTTP + data(), requests)] * 3, tls=context) as port:
        for host, ca_file in (("localhost", None), ("127.0.0.1", trusted)):
            with pytest.raises(RtprocError, match="certificate"):
                listen(mount(port, "ntrips", host), ca_file=ca_file)
        assert not requests
        assert same_epochs(
            listen(mount(port, "ntrips", "localhost"), ca_file=trusted), process(data())
        )
    with (
        serving(lambda connection: connection.sendall(ICY + data())) as port,
        pytest.raises(RtprocError, match="TLS"),
    ):
        listen(mount(port, "ntrips"))


def test_version_2_is_asked_for_unless_1_is_forced():
    requests = []
    with serving(*[caster(ICY + data(), requests)] * 2) as port:
        assert listen(mount(port)).fixes
        assert listen(mount(port), version=1).fixes
    assert [b"Ntrip-Version: Ntrip/2.0\r\n" in request for request in requests] == [True, False]
    assert requests[1].startswith(b"GET /SIM HTTP/1.0\r\n")


def test_a_closed_or_silent_source_is_dialled_again(monkeypatch):
    monkeypatch.setattr(live, "SILENCE_LIMIT_S", 0.6)
    bursts = [burst.data for burst in simulated("rtcm", False, duration_s=20).bursts]

    def fall_silent(connection):
        connection.sendall(b"".join(bursts[5:10]))
        connection.recv(1)

    handlers = (
        lambda link: link.sendall(b"".join(bursts[:5]) + bursts[5][:50]),
        fall_silent,
        lambda link: link.sendall(b"".join(bursts[10:])),
    )
    with serving(*handlers) as port:
        results = listen(f"tcp://127.0.0.1:{port}", until=lambda results: len(results.epochs) == 20)
    assert same_epochs(results, process(data()))
    assert [event.details["retry_s"] for event in results.of_kind("disconnected")] == [1.0, 2.0]


def test_back_off_has_a_cap():
    backoff = Backoff()
    assert [backoff.next_delay_s() for _ in range(9)] == [1, 2, 4, 8, 16, 32, 64, 120, 120]


def test_an_unfinished_epoch_is_closed_by_the_time_out():
    first = simulated("rtcm", False, duration_s=20).bursts[0].data

    def handle(connection):
        connection.sendall(first)
        connection.recv(1)

    with serving(handle) as port:
        results = listen(f"tcp://127.0.0.1:{port}", until=lambda results: results.epochs)
    assert not results.of_kind("disconnected")
    assert results.epochs[0].fix
