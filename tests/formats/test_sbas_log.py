"""SBAS messages as lines of text."""

import pytest

from rtproc.formats import sbas_layout
from rtproc.gnss.records import SbasMessage
from rtproc.gnss.time import iso_text
from tests.support.data import real, unpacked
from tests.support.running import decode

_NULL = sbas_layout.message(63, "", 0).hex().upper()


@pytest.mark.parametrize(
    ("text", "prn", "sent"),
    [
        (f"141 25 04 24 00 11 30 63 {_NULL}", 141, "00:11:29"),
        (f"2363 346289 158 63 : {_NULL[:58]}", 158, "00:11:29"),
        (f"2363 346289 63 {_NULL}", 0, "00:11:29"),
        (f"2363\t346289\t120\t0\t32\t{_NULL.lower()}", 120, "00:11:29"),
    ],
)
def test_every_log_layout_and_prn_is_read(text, prn, sent):
    (message,) = decode(text.encode() + b"\r\n", SbasMessage)
    assert (message.prn, iso_text(message.sent_ns), message.data[1] >> 2) == (
        prn,
        f"2025-04-24T{sent}.000",
        63,
    )


def test_real_sbas_logs_give_their_l1_messages():
    assert len(decode(unpacked(real("*/308c_sbas*")), SbasMessage)) == 24_828 - 3
    assert (
        sum(message.prn == 137 for message in decode(unpacked(real("*/046r_sbas*")), SbasMessage))
        > 3500
    )
