"""A daemon, its simulated receiver and its clients, in lock step."""

import contextlib
import json
import os
import resource
import signal
import subprocess
import threading
import time
from collections import Counter
from datetime import timedelta
from pathlib import Path

import msgspec

from benchmarks.processes import resident_mb
from benchmarks.soak.ledger import Ledger
from hwsim.simulation import simulate
from tests.support.data import ROOT
from tests.support.faulty_disk import FAULTY_RTPROC
from tests.support.restamping import restamped_rtcm, restamped_ubx
from tests.support.servers import Receiver, dial, free_port, wait_for

KEEP_MB, DESCRIPTOR_LIMIT = 100, 1024
_WEIGHING_INTERVAL_S = 100
_FAILING_LIBRARY = """
class MqttError(Exception): ...
def Client(*arguments, **options):
    raise TypeError("a new signature")
"""


class WeekIsOverError(Exception):
    pass


class _Line(msgspec.Struct):
    kind: str
    time_gps: str | None = None
    cause: str = ""
    x_m: float | None = None
    y_m: float | None = None
    z_m: float | None = None
    lost: dict[str, int] = {}


def _bursts(scenarios):
    for protocol, scenario in scenarios:
        for burst in simulate(scenario, protocol, protocol == "ubx"):
            yield protocol, scenario.start + timedelta(seconds=burst.time_s), burst.data


def _limit_descriptors():
    resource.setrlimit(resource.RLIMIT_NOFILE, (DESCRIPTOR_LIMIT, DESCRIPTOR_LIMIT))


class Station:
    def __init__(self, scratch, scenarios):
        self.folder, self._switches = scratch / "run", scratch / "switches"
        self._configuration = scratch / "station.toml"
        self._switches.mkdir()
        (self._switches / "aiomqtt.py").write_text(_FAILING_LIBRARY)
        self.ports = {name: free_port() for name in ("json", "nmea", "rtcm", "monitor", "mqtt")}
        self.receiver, self.ledger = Receiver(), Ledger(self.folder)
        self._bursts = _bursts(scenarios)
        self._next = next(self._bursts)
        self.process = self._client = self._lines = self._log_reader = None
        self.seconds = 0
        self.good, self.published, self.fixes = [], [], []
        """Times as text: of the good epochs that were sent, and of all that came back."""
        self.in_hand = set()
        """Times of the epochs during which it was killed."""
        self.events, self.lost, self.log = Counter(), Counter(), []
        self.leap_sentences, self.delays_s = [], []
        self.configure()

    @property
    def protocol(self):
        return self._next[0]

    def configure(self, **changes):
        ports = self.ports
        keys = {
            "sources": [self.receiver.address],
            "out": str(self.folder),
            "record": True,
            "rotate": "hourly",
            "compress": True,
            "keep_days": 2,
            "keep_mb": KEEP_MB,
            "survey_in": 0.25,
            "survey_accuracy": 5,
            "monitor": ports["monitor"],
            "log_format": "json",
            "publish": [
                f"json=listen://:{ports['json']}",
                f"nmea=listen://:{ports['nmea']}",
                f"rtcm=caster://:{ports['rtcm']}/BASE",
                *changes.pop("publish", ()),
            ],
        } | changes
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value)
        self._configuration.write_text("".join(lines))

    def start(self):
        self.process = subprocess.Popen(
            [*FAULTY_RTPROC, self._switches, "run", f"--config={self._configuration}"],
            stderr=subprocess.PIPE,
            cwd=ROOT,
            env=os.environ | {"PYTHONPATH": str(self._switches)},
            preexec_fn=_limit_descriptors,
        )
        self._log_reader = threading.Thread(target=self._read_log, args=[self.process.stderr])
        self._log_reader.start()
        self._connect()

    def end(self, signal_number):
        """Returns the exit status."""
        self.process.send_signal(signal_number)
        status = self.process.wait(60)
        self._log_reader.join()
        return status

    def reload(self, **changes):
        """The changes make it another station, which reconnects."""
        self.configure(**changes)
        self.process.send_signal(signal.SIGHUP)
        while self._read_line():
            pass
        self._connect()
        self.await_date()

    @contextlib.contextmanager
    def disk(self, fault):
        (self._switches / fault).touch()
        yield
        (self._switches / fault).unlink()

    def send(self, count=1, *, shift_s=0, edit=bytes, is_good=True, waits=True):
        for _ in range(count):
            if self._next is None:
                raise WeekIsOverError
            (protocol, moment, data), self._next = self._next, next(self._bursts, None)
            if shift_s:
                data = (restamped_ubx if protocol == "ubx" else restamped_rtcm)(data, shift_s)
            sent_s = time.perf_counter()
            self.receiver.send([edit(data)])
            self.seconds += 1
            if self.seconds % _WEIGHING_INTERVAL_S == 0:
                self.ledger.weigh()
            if is_good:
                self.good.append(
                    (moment + timedelta(seconds=shift_s, milliseconds=1)).isoformat()[:19]
                )
            if is_good and waits:
                self.await_published()
                self.delays_s.append(time.perf_counter() - sent_s)

    def settle(self, shift_s=0):
        """After a step or a gap, the first epochs wait for those that bear them out."""
        self.send(8, shift_s=shift_s, waits=False)
        self.send(shift_s=shift_s)

    def await_date(self):
        """A new station holds RTCM back until a message names the week."""
        self.send(60, waits=False)
        self.send()

    def await_published(self):
        while self.published[-1:] != self.good[-1:]:
            assert self._read_line(), f"it has ended before {self.good[-1]}"

    def await_stored(self):
        wait_for(lambda: self.ledger.has_stored(self.good[-1]))

    def await_event(self, name, count_before):
        """Epochs go on meanwhile, at a rate that leaves the computer's clock time to pass."""
        deadline_s = time.monotonic() + 60
        while self.events[name] == count_before:
            assert time.monotonic() < deadline_s, f"there is no event {name}"
            self.send()
            time.sleep(0.02)

    def resources(self):
        pid = self.process.pid
        return resident_mb(pid), len(list(Path(f"/proc/{pid}/fd").iterdir()))

    def _connect(self):
        self.receiver.accept()
        if self._client:
            self._lines.close()
            self._client.close()
        self._client = dial(self.ports["json"])
        self._lines = self._client.makefile("rb")
        threading.Thread(target=self._read_nmea, args=[dial(self.ports["nmea"])]).start()
        time.sleep(0.5)  # Until the daemon has taken its clients up.

    def _read_line(self):
        try:
            text = self._lines.readline()
        except ConnectionResetError:
            return False
        if not text.endswith(b"\n"):
            return False
        line = msgspec.json.decode(text, type=_Line)
        if line.kind == "epoch":
            self.published.append(line.time_gps[:19])
            self.fixes += [(line.x_m, line.y_m, line.z_m)] if line.x_m else []
        else:
            self.events[line.cause or line.kind] += 1
            self.lost.update(line.lost)
        return True

    def _read_log(self, pipe):
        with pipe:
            self.log.extend(map(json.loads, pipe))

    def _read_nmea(self, link):
        with link, link.makefile("rb") as lines, contextlib.suppress(ConnectionResetError):
            link.settimeout(None)
            self.leap_sentences.extend(line for line in lines if b"ZDA,235960" in line)
