"""What pyserial raises for a port that fails while it is being opened."""

import asyncio
import errno
import os
import termios

import pytest

from rtproc.streams.addresses import Serial
from rtproc.streams.links import LinkError, open_serial


@pytest.mark.parametrize(("call", "good_calls"), [("tcsetattr", 0), ("tcgetattr", 1)])
def test_a_port_that_goes_while_it_is_set_up_is_a_link_error(call, good_calls, monkeypatch):
    sound = [getattr(termios, call)] * good_calls

    def failing(*arguments):
        if not sound:
            raise termios.error(errno.EIO, "Input/output error")
        return sound.pop()(*arguments)

    ends = os.openpty()
    monkeypatch.setattr(termios, call, failing)
    try:
        with pytest.raises(LinkError, match="input/output error"):
            asyncio.run(open_serial(Serial(os.ttyname(ends[1]))))
    finally:
        for end in ends:
            os.close(end)
