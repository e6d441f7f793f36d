"""A receiver's answers to its set-up, and the profiles."""

import fnmatch
import os
import pty
import re
import termios
import tomllib

import pytest
from pyubx2 import SET, UBXMessage, UBXReader

from tests.support.data import ROOT
from tests.support.running import read_positions, simulated
from tests.support.servers import Receiver, read_until, running, wait_for


def profile(name):
    return tomllib.loads((ROOT / f"configs/{name}.toml").read_text())["setup"]


def settings(steps):
    """What the CFG-VALSET commands set, as pyubx2 reads them."""
    frames = [bytes.fromhex(step[4:]) for step in steps if step.startswith("hex:b562068a")]
    fields = [vars(UBXReader.parse(frame, msgmode=SET)) for frame in frames]
    return {key: value for each in fields for key, value in each.items() if key.startswith("CFG_")}


def read_ubx(link):
    start = b"".join(link.recv(1) for _ in range(6))
    return start + b"".join(link.recv(1) for _ in range(int.from_bytes(start[4:], "little") + 2))


def test_a_ublox_refusal_names_its_command():
    data = simulated(duration_s=5).data
    with (
        Receiver() as receiver,
        running(receiver.address, f"--setup={ROOT}/configs/ublox.toml") as run,
    ):
        link = receiver.accept().link
        for kind in ("ACK-ACK", "ACK-NAK", "ACK-ACK", "ACK-ACK"):
            command = read_ubx(link)
            answer = UBXMessage("ACK", kind, 0, clsID=command[2], msgID=command[3]).serialize()
            receiver.send([data + answer[:5], answer[5:]], 0.02)
        wait_for(lambda: run.said("refuses"))
    (line,) = run.said("set-up")
    assert "command 2 (hex:b562068a" in line


def test_a_ublox_that_never_answers_is_reported():
    with Receiver() as receiver, running(receiver.address, f"--setup={profile('ublox')[0]}") as run:
        receiver.accept()
        wait_for(lambda: run.said("answered none of its set-up commands"))


@pytest.mark.parametrize(
    ("accepts", "refuses", "words"),
    [
        (
            b"\r\n<OK\r\n[USB1]",
            b"\r\n<ERROR:Invalid Message. Field = 1\r\n[USB1]",
            "Invalid Message",
        ),
        (
            b"$R: first\r\nUSB1>",
            b"$R? second, me, hunter2 : Invalid command!\r\n",
            "Invalid command",
        ),
        (b"", b"ER016{4,wrong parameter},\r\n", "wrong parameter"),
    ],
)
def test_a_refusal_in_words_is_passed_on_without_the_commands_password(accepts, refuses, words):
    commands = ["--setup=first", "--setup=second, me, hunter2"]
    with Receiver() as receiver, running(receiver.address, *commands) as run:
        link = receiver.accept().link
        for answer in (accepts, refuses):
            read_until(link, b"\r\n")
            link.sendall(answer)
        wait_for(lambda: run.said("refuses"))
    (line,) = run.said("set-up")
    assert "command 2 (second me)" in line
    assert words in line
    assert "hunter2" not in line


def test_the_uart_profile_speaks_at_the_default_rate_and_then_at_one_that_is_enough():
    ours, theirs = pty.openpty()
    options = [os.ttyname(theirs), f"--setup={ROOT}/configs/ublox-uart.toml"]
    with running(*options):
        for rate, key in ((termios.B38400, "BAUDRATE"), (termios.B115200, "SBAS")):
            command = os.read(ours, 100)
            assert termios.tcgetattr(theirs)[4] == rate
            assert key in "".join(settings([f"hex:{command.hex()}"]))
    assert settings(profile("ublox-uart"))["CFG_UART1_BAUDRATE"] / 10 > 1.5 * 5700


@pytest.mark.parametrize(("name", "port"), [("ublox", "USB"), ("ublox-uart", "UART1")])
def test_the_f9_profiles_enable_sbas_and_the_raw_messages_on_their_own_port(name, port):
    wanted = ["SIGNAL_SBAS_ENA", "SIGNAL_SBAS_L1CA_ENA"]
    wanted += [f"MSGOUT_UBX_RXM_{message}_{port}" for message in ("RAWX", "SFRBX")]
    wanted += [f"MSGOUT_UBX_{message}_{port}" for message in ("MON_RF", "NAV_STATUS", "SEC_SIG")]
    wanted += ["ITFM_ENABLE", f"MSGOUT_UBX_TIM_TP_{port}"]
    found = {key: value for key, value in settings(profile(name)).items() if "BAUD" not in key}
    assert found == {f"CFG_{key}": 1 for key in wanted}


def test_novatel_is_asked_for_its_stored_ephemerides():
    logs = [line for line in profile("novatel") if "EPHEM" in line or "IONUTC" in line]
    assert len(logs) == 8
    assert all(line.endswith("ONCHANGED") for line in logs)


def test_septentrio_says_which_stream_it_takes():
    (stream,) = set(re.findall(r"Stream\d+", "".join(profile("septentrio"))))
    assert stream != "Stream1"
    assert stream in (ROOT / "configs/septentrio.toml").read_text().partition("setup =")[0]


@pytest.mark.parametrize(
    "driver", ["ttyACM", "ttyUSB", "ttyAMA", "ttyS", "ttymxc", "ttyTHS", "gnss"]
)
def test_the_unit_admits_the_common_boards_ports(driver):
    text = (ROOT / "configs/rtproc.service").read_text()
    patterns = re.findall(r"(?m)^DeviceAllow=char-(\S+) rw", text)
    assert any(fnmatch.fnmatchcase(driver, pattern) for pattern in patterns)


def test_linuxs_gnss_device_is_a_live_source_though_it_is_no_terminal(tmp_path):
    os.mkfifo(tmp_path / "gnss0")
    with running(f"serial://{tmp_path}/gnss0", f"--out={tmp_path}/out") as run:
        wait_for(lambda: run.said("Connected"))
        (tmp_path / "gnss0").write_bytes(simulated(duration_s=5).data)
        wait_for(lambda: len(read_positions(tmp_path / "out")) == 4)
