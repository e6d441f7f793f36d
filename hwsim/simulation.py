"""A scenario as a series of bursts: what the receiver sends in each epoch, with the truth."""

import json
import math
from collections.abc import Iterator
from typing import NamedTuple

from hwsim import gps
from hwsim.precise_receiver import PreciseReceiver
from hwsim.protocols import Rtcm, Ubx
from hwsim.receiver import Receiver
from hwsim.scenario import Scenario
from hwsim.sdcm import Sdcm
from hwsim.ssr import bias_frames, ssr_frames
from hwsim.world import World
from rtproc.formats.sbas_log import format_line
from rtproc.gnss.records import Station
from rtproc.gnss.time import SECOND_NS, iso_text

TRUTH_FORMAT_VERSION = 1
_EPOCHS_BETWEEN_REPEATS = 30
_BIAS_INTERVAL_S = 5.0


class Burst(NamedTuple):
    time_s: float
    data: bytes
    truth: str
    """JSON lines."""
    sbas_log: str


def simulate(scenario: Scenario, protocol: str, sbas: bool = True) -> Iterator[Burst]:
    world = World(scenario)
    output = Ubx(world) if protocol == "ubx" else Rtcm(world, Station(receiver="HWSIM"))
    receiver = (PreciseReceiver if scenario.phase_biases else Receiver)(scenario, world)
    return bursts_of(scenario, world, receiver, output, sbas)


def bursts_of(
    scenario: Scenario, world: World, receiver: Receiver, output: Ubx | Rtcm, sbas: bool
) -> Iterator[Burst]:
    service = Sdcm(scenario, world)
    truth, second = _preface(scenario, receiver), -1
    issues_sent: dict[int, int] = {}
    for index, epoch in enumerate(receiver.epochs()):
        time_s, members = epoch.time_s, epoch.members.tolist()
        pieces, log = [output.observations(epoch), output.flags(scenario, time_s)], []
        if scenario.time_pulse:
            pieces.append(output.pulse(time_s))
        if index % _EPOCHS_BETWEEN_REPEATS == 0:
            issues_sent.clear()
            pieces += [
                output.housekeeping(member, time_s) for member in members[:1] if member < gps.COUNT
            ]
        # Look ahead to the next epoch, by which a real receiver would have heard the change.
        heard_s = time_s + scenario.interval_s - 1e-3
        for member in members:
            issue = (world.gps if member < gps.COUNT else world.glonass).issue_on_air(heard_s)
            if issues_sent.get(member) != issue:
                issues_sent[member] = issue
                pieces.append(output.ephemeris(member, heard_s))
        if scenario.ssr:
            pieces.append(ssr_frames(world, math.ceil(time_s + 1e-3)))
        if scenario.phase_biases and time_s % _BIAS_INTERVAL_S < scenario.interval_s:
            pieces.append(bias_frames(world, math.ceil(time_s + 1e-3)))
        while sbas and second + 1 < math.ceil(round(time_s + scenario.interval_s, 3)):
            message = service.message(second)
            pieces.append(output.sbas(scenario.sbas_prn, message))
            log.append(
                format_line((world.origin_s + second) * SECOND_NS, scenario.sbas_prn, message)
            )
            second += 1
        time_gps = iso_text(world.origin_s * SECOND_NS + round(time_s * SECOND_NS))
        truth += json.dumps({"kind": "epoch", "time_gps": time_gps} | epoch.truth) + "\n"
        yield Burst(time_s, b"".join(pieces), truth, "".join(log))
        truth = ""


def _preface(scenario: Scenario, receiver: Receiver) -> str:
    facts = {
        "kind": "scenario",
        "format_version": TRUTH_FORMAT_VERSION,
        "seed": scenario.seed,
        "clock": scenario.clock,
    }
    return json.dumps(facts | receiver.facts()) + "\n"
