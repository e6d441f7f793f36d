"""Gives the simulator's epochs wrong time tags, as a faulty receiver would."""

import struct

from tests.support import rtcm

WEEK_S = 604_800


def ubx_frame(message, payload):
    body, first, second = message + struct.pack("<H", len(payload)) + payload, 0, 0
    for byte in body:
        first = (first + byte) & 255
        second = (second + first) & 255
    return b"\xb5\x62" + body + bytes([first, second])


def restamped_ubx(data, shift_s):
    """A burst, which starts with its RXM-RAWX."""
    end = 8 + int.from_bytes(data[4:6], "little")
    seconds, week = struct.unpack_from("<dH", data, 6)
    weeks, seconds = divmod(seconds + shift_s, WEEK_S)
    payload = struct.pack("<dH", seconds, week + int(weeks)) + data[16 : end - 2]
    return ubx_frame(data[2:4], payload) + data[end:]


def restamped_msm(frame, shift_s):
    shift_ms = round(shift_s * 1000)
    if rtcm.number(frame) // 10 != 108:
        return rtcm.edited(frame, 24, 30, (rtcm.read(frame, 24, 30) + shift_ms) % (WEEK_S * 1000))
    time_ms = rtcm.read(frame, 24, 3) * 86_400_000 + rtcm.read(frame, 27, 27) + shift_ms
    day, time_ms = divmod(time_ms % (WEEK_S * 1000), 86_400_000)
    return rtcm.edited(frame, 24, 30, day << 27 | time_ms)


def restamped_rtcm(data, shift_s, messages=range(1071, 1138)):
    return b"".join(
        restamped_msm(frame, shift_s) if rtcm.number(frame) in messages else frame
        for frame in rtcm.frames(data)
    )


def restamped(bursts, shifts_s):
    """The bytes of each burst. `shifts_s` is by the burst's number."""
    restamp = restamped_ubx if bursts[0].data[0] == 0xB5 else restamped_rtcm
    return [
        restamp(burst.data, shifts_s[number]) if number in shifts_s else burst.data
        for number, burst in enumerate(bursts)
    ]
