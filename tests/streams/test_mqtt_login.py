"""Our CONNECT packet against what MQTT 3.1.1 obliges a broker to take."""

import asyncio
import re

from rtproc.streams.addresses import Mqtt
from rtproc.streams.ntrip import NtripOptions
from rtproc.streams.outlets.base import Context
from rtproc.streams.outlets.mqtt import MqttOutlet
from tests.support.servers import read_until, serving


def test_the_client_names_itself_and_sends_a_password_that_has_no_user():
    packets = []

    def broker(connection):
        packets.append(read_until(connection, b"token"))
        connection.sendall(b"\x20\x02\0\0")
        connection.recv(2)

    async def visit(port):
        context = Context(False, lambda _: None, NtripOptions(), ("json",), bytes, lambda: None)
        outlet = MqttOutlet(Mqtt("127.0.0.1", port, "a", False, password="token"), context)
        await outlet.open()
        await outlet.close()

    with serving(broker) as port:
        asyncio.run(visit(port))
    assert re.fullmatch(
        rb"(?s)\x10.\0\x04MQTT\x04\xc2..\0.[0-9A-Za-z]{1,23}\0\0\0\x05token", packets[0]
    )
