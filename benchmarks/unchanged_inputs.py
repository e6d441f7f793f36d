"""The simulated and edited inputs of `unchanged_runs.py`."""

import struct

_RECORD = "hwsim record --output"
_MAP = "real:multiac-2017-244/CODG2440.17I.gz"
_COMMANDS = {
    "rough.ubx": f"{_RECORD} rough.ubx --duration 20m --interval 2 --clock quartz --moving 15"
    " --slips 120 --gaps 40 --clock-jumps 18 --seed 2",
    "maser.ubx": f"{_RECORD} maser.ubx --duration 2h --interval 10 --clock maser"
    " --clock-fault step --no-sbas --seed 3",
    "sdcm.rtcm": f"{_RECORD} sdcm.rtcm --format rtcm --sbas-log sdcm.sbs --duration 20m"
    " --interval 3 --clock caesium --clock-fault frequency --seed 4",
    "ssr.rtcm": f"{_RECORD} ssr.rtcm --format rtcm --ssr --duration 40m --interval 5"
    " --clock-fault reference --slips 30 --seed 5",
    "leap.rtcm": f"{_RECORD} leap.rtcm --format rtcm --start 2025-06-30T23:57:00 --duration 6m"
    " --leap-second 1 --seed 6",
    "morning.ubx": f"{_RECORD} morning.ubx --duration 6h --interval 30 --seed 7 --hardware-seed 7",
    "evening.ubx": f"{_RECORD} evening.ubx --duration 3h --interval 30 --seed 8 --hardware-seed 7"
    " --start 2025-06-11T18:00:00",
    "calibration.json": "rtproc calibrate made:morning.ubx --output calibration.json",
    "predicted": "rtproc orbit predict real:esbc*/GRG*1760000*SP3* --systems G,R --hours 2"
    " --out predicted",
    "2011": f"hwsim network real:ultrarapid/igs16295* {_MAP} --stations 1 --systems G"
    " --start 2011-04-01T04:00:00 --hours 4 --out 2011",
    "network": f"hwsim network real:net9*/gbm1878[12].sp3.gz real:net9*/*.16[ng].gz {_MAP}"
    " real:net9*/*.ssc.gz real:models/igs14_sats* --stations 12 --interval 300 --hours 8"
    " --start 2016-01-05T00:00:00 --out network",
}

_RAWX = b"\x02\x15"
_RAWX_HEADER_BYTES, _RAWX_MEASUREMENT_BYTES = 16, 32
_GNSS_ID, _SATELLITE_ID, _CN0 = 20, 21, 26
"""Offsets in a measurement of UBX RXM-RAWX."""


def make_inputs(tree, folder):
    """Make those that `folder` lacks, so that every later run reads the same bytes."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, command in _COMMANDS.items():
        if not (folder / name).exists():
            tree.run(command, folder)
    edits = {
        "outliers.ubx": ("rough.ubx", lambda data: _edit_epochs(data, _add_outliers)),
        "outages.ubx": ("maser.ubx", lambda data: _edit_epochs(data, _block_the_sky)),
        "two-geos.sbs": ("sdcm.sbs", _hand_over_to_a_test_service),
    }
    for name, (original, edit) in edits.items():
        if not (folder / name).exists():
            (folder / name).write_bytes(edit((folder / original).read_bytes()))


def _edit_epochs(data, edit):
    """Pass each epoch's number and measurements through `edit`. An emptied epoch is dropped."""
    frames, start, epoch = [], 0, 0
    while start < len(data):
        end = start + 8 + int.from_bytes(data[start + 4 : start + 6], "little")
        frame, start = data[start:end], end
        if frame[2:4] != _RAWX:
            frames.append(frame)
            continue
        payload = bytearray(frame[6:-2])
        offsets = range(_RAWX_HEADER_BYTES, len(payload), _RAWX_MEASUREMENT_BYTES)
        kept = edit(epoch, [payload[at : at + _RAWX_MEASUREMENT_BYTES] for at in offsets])
        epoch += 1
        if kept:
            payload[11] = len(kept)
            frames.append(_rawx_frame(payload[:_RAWX_HEADER_BYTES] + b"".join(kept)))
    return b"".join(frames)


def _rawx_frame(payload):
    body = _RAWX + struct.pack("<H", len(payload)) + payload
    first = second = 0
    for byte in body:
        first = (first + byte) % 256
        second = (second + first) % 256
    return b"\xb5\x62" + body + bytes([first, second])


def _add_outliers(epoch, measurements):
    """Now and then a wrong code or phase for one epoch, and once a lasting fault of the code."""
    chosen = measurements[epoch % len(measurements)]
    if epoch % 23 == 22:
        _shift(chosen, code_m=80.0)
    if epoch % 17 == 16:
        _shift(chosen, phase_cycles=3.4)
    if 400 <= epoch < 450:
        _shift(max(measurements, key=lambda each: each[_CN0]), code_m=300.0)
    return measurements


def _shift(measurement, code_m=0.0, phase_cycles=0.0):
    old_m, old_cycles = struct.unpack_from("<dd", measurement)
    struct.pack_into("<dd", measurement, 0, old_m + code_m, old_cycles + phase_cycles)


def _block_the_sky(epoch, measurements):
    """A short and a long outage, and two spells with three GPS satellites."""
    if 150 <= epoch < 156 or 600 <= epoch < 675:
        return []
    if 300 <= epoch < 330 or 560 <= epoch < 580:
        gps = [each for each in measurements if each[_GNSS_ID] == 0]
        high = sorted({each[_SATELLITE_ID] for each in gps if each[_CN0] >= 42})[:3]
        return [each for each in gps if each[_SATELLITE_ID] in high]
    return measurements


def _hand_over_to_a_test_service(log):
    """The satellite falls silent half-way. A second one sends type 0 in place of type 2."""
    lines, edited = log.decode().splitlines(), []
    for number, line in enumerate(lines):
        if number < len(lines) // 2:
            edited.append(line)
        week, second, _, kind, _, digits = line.split()
        message = bytearray.fromhex(digits)[:29]  # Without the CRC, which the edit would break.
        if kind == "2":
            kind = "0"
            message[1] &= 0b11
        edited.append(f"{week} {second} 125 {kind} : {message.hex().upper()}")
    return "\n".join([*edited, ""]).encode()
