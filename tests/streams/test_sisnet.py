"""SBAS messages from a SISNeT server."""

import asyncio
import functools
import operator
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc.app.configuration import Configuration
from rtproc.app.station.job import Hooks, Job
from rtproc.formats.sisnet import as_log_line
from rtproc.gnss.records import SbasMessage
from rtproc.gnss.time import SECOND_NS, WEEK_NS
from tests.support.running import decode, rtproc, simulated
from tests.support.servers import read_until, serving


def sisnet_line(message):
    digits = re.sub(
        r"(.)\1{4,}",
        lambda run: f"{run[1]}{'|' if len(run[0]) < 16 else '/'}{len(run[0]):X}",
        message.data.hex().upper(),
    )
    week, of_week_ns = divmod(message.sent_ns, WEEK_NS)
    checksum = functools.reduce(operator.xor, message.data)
    return f"*MSG,{week % 1024},{of_week_ns // SECOND_NS},{digits}*{checksum:02X}\r\n".encode()


def test_a_message_from_egnos_passes_its_crc():
    line = as_log_line(
        b"*MSG,146,561019,5308BFFC0|83FF3FE0|CBFEBFD000D7BB9FBBB9955542A8B00*35", 0, 1200 * WEEK_NS
    )
    (message,) = decode(line)
    assert (message.time_ns // WEEK_NS, message.data[1] >> 2) == (1170, 2)


@given(
    st.from_regex(rb"\*MSG,\d{1,4},\d{1,6},[0-9A-F|/]{8,80}\*[0-9A-F]{2}", fullmatch=True)
    | st.binary()
)
def test_no_line_upsets_the_sisnet_reader(line):
    assert re.fullmatch(rb"([-\d ]+: [0-9a-f]{64}\n)?", as_log_line(line, 141, 2000 * WEEK_NS))


@pytest.mark.parametrize("pushes", [True, False])
def test_sisnet_supplies_the_messages(pushes):
    messages = decode(simulated(duration_s=20).data, SbasMessage)[:4]

    def server(connection):
        assert read_until(connection, b"\r\n") == b"AUTH,me,p@ss\r\n"
        connection.sendall(b"*AUTH,\r\n")
        assert read_until(connection, b"\r\n") == b"START\r\n"
        connection.sendall(b"*START\r\n" if pushes else b"*ERR,3,Unknown message\r\n")
        for message in messages:
            assert pushes or read_until(connection, b"\r\n") == b"MSG\r\n"
            connection.sendall(sisnet_line(message))

    with serving(server) as port:
        job = Job(
            Configuration(
                sources=(f"sisnet://me:p@ss@127.0.0.1:{port}/141",), once=True, quiet=True
            )
        )
        asyncio.run(job.run(Hooks()))
    (heard,) = job.session.engine.status.sbas_heard()
    assert (heard["prn"], sum(heard["messages"].values())) == (141, 4)
    assert job.session.engine.inlets[0].decoder.calendar.now_ns == messages[-1].sent_ns


def test_a_wrong_sisnet_login_is_named():
    with serving(lambda link: link.sendall(b"*ERR,2,Access Denied\r\n")) as port:
        errors = rtproc("run", f"sisnet://me:word@127.0.0.1:{port}", "--once", status=1).errors
    assert "refused the login" in errors
