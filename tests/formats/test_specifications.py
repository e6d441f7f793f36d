"""Details of the formats that no round trip can check, with values from their specifications."""

import re

import pytest

from rtproc.formats.rtcm.encoder import frame
from rtproc.gnss.products import CodeBiases, SatelliteSeries
from rtproc.gnss.records import Event, SbasMessage
from rtproc.gnss.signals import signal_name
from rtproc.gnss.time import SECOND_NS, WEEK_NS, iso_text
from tests.formats.frames import frames_of, novatel, number_of, sbf
from tests.support.data import OEM7, SBF, real, unpacked
from tests.support.running import decode


@pytest.mark.parametrize(
    "pattern", ["*/308c_sbas*", "*/046r_sbas*", "*/log_0000.sbf", "*/oemv*", "*/nhm.ubx"]
)
def test_real_sbas_messages_begin_when_their_preambles_say(pattern):
    """DO-229 starts the three preambles with a GPS subframe. The logs stamp ends, and mix in L5."""
    messages = decode(unpacked(real(pattern))[:300_000], SbasMessage)
    assert {(message.sent_ns // SECOND_NS % 3, message.data[0]) for message in messages} == {
        (0, 0x53),
        (1, 0x9A),
        (2, 0xC6),
    }


@pytest.mark.parametrize(("stamp", "start"), [(600, 600), (601, 600), (602, 602)])
def test_a_log_may_stamp_either_end_of_a_message(stamp, start):
    (message,) = decode(f"2353 {stamp} 137 63 : 53FC{'0' * 54}\n".encode(), SbasMessage)
    assert message.sent_ns == 2353 * WEEK_NS + start * SECOND_NS


def test_an_unmarked_l5_message_is_not_taken_for_a_test_alarm():
    lines = [f"2353 601 122 {kind} : 9A00{'0' * 54}\n".encode() for kind in (40, 0)]
    assert [len(decode(line, SbasMessage)) for line in lines] == [0, 1]


@pytest.mark.parametrize(
    ("start", "number_bits", "code", "name"),
    [
        (f"{1059:012b}{0:020b}", 6, 19, "1X"),
        (f"{1065:012b}{0:017b}", 5, 8, "6B"),
        (f"{1065:012b}{0:017b}", 5, 11, "3Q"),
        (f"{4076:012b}001{45:08b}{0:020b}", 6, 8, "3I"),
    ],
)
def test_rtcm_and_the_igs_number_the_signals_of_biases_as_in_rtklib(start, number_bits, code, name):
    bits = f"{start}{0:029b}{1:06b}{3:0{number_bits}b}{1:05b}{code:05b}{100:014b}".ljust(112, "0")
    data = frame(int(bits, 2).to_bytes(14))
    (biases,) = decode(data, CodeBiases, stated_ns=2353 * WEEK_NS)
    (row,) = biases.rows
    assert (signal_name(row["satellite"], row["signal"]), row["bias_m"]) == (name, -1.0)


@pytest.mark.parametrize(("scale", "time"), [("BDS", "00:14"), ("QZS", "00:00"), ("IRN", "00:00")])
def test_clock_files_in_the_other_systems_times(scale, time):
    lines = [
        f"{'3.04':21}{'C':21}{'M':23}RINEX VERSION / TYPE",
        f"{'   ' + scale:65}TIME SYSTEM ID",
        f"{'':65}END OF HEADER",
        "AS C06       2020 06 25 00 00  0.000000  1   -0.123456789012D-03",
    ]
    records = decode("\n".join([*lines, ""]).encode(), SatelliteSeries | Event)
    assert [iso_text(each.times_ns[0]) for each in records] == [f"2020-06-25T00:{time}.000"]
    assert records[0].clocks_m[0, 0] == pytest.approx(-0.123456789012e-3 * 299_792_458, abs=1e-6)


@pytest.mark.parametrize(
    ("number", "words"),
    [
        (4109, "Meas3Ranges .* enable MeasEpoch"),
        (1273, "RANGECMP2 .* RANGECMPB"),
        (1734, "RANGECMP3 .* RANGECMPB"),
        (2050, "RANGECMP4 .* RANGECMPB"),
        (2537, "RANGECMP5 .* RANGECMPB"),
    ],
)
def test_a_receiver_that_sends_only_unread_observations_is_told_what_to_enable(number, words):
    capture, readable = (SBF, 4027) if number == 4109 else (OEM7, 140)
    epoch = next(each for each in frames_of(capture) if number_of(each) == readable)
    unread = sbf(number, epoch[8:14], bytes(8)) if capture == SBF else novatel(number, epoch, b"")
    (told,) = decode(unread * 30, Event)
    assert re.search(words, told.message)
    beside = decode(unread + epoch + unread * 30, Event)
    assert {each.kind for each in beside} == {"note"}
    assert sum(words.split()[0] in each.message for each in beside) == 1
