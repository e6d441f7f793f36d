"""One side's CGGTTS files, joined into a table of tracks for each signal."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rtproc.batch.timing.link.sides import CGGTTS, Side, some
from rtproc.formats.cggtts.reader import CggttsFile, read_cggtts
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.satellites import PER_SYSTEM, SATELLITE_COUNT, SYSTEM_LETTERS
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Array

_CODE_ORDER = ("L3P", "L3E", "L3B", "L1C", "L1P", "E1", "B1I")
_DELAY_NAMES = {"L1C": "C1", "L1P": "P1", "L1X": "L1C", "L2C": "C2", "L2P": "P2", "L5C": "L5"}
"""What a header calls the delay of a code, where the two differ."""
_STEADY_FACTS = ("LAB", "RCVR", "REF", "INT DLY", "SYS DLY", "TOT DLY", "CAB DLY", "REF DLY")
_MOST_SHARED_EPOCHS = 1
"""The track across midnight may be in two days' files, fitted to different samples."""


class Signal(NamedTuple):
    letter: str
    code: str
    pair: str = ""
    """BeiDou's files call each of its pairs L3B; only the header's delays tell which it is."""

    def __str__(self) -> str:
        return " ".join(filter(None, self))

    @property
    def rank(self) -> tuple[int, bool, int, "Signal"]:
        """GPS before the other systems, and two frequencies before one."""
        code = self.code.upper()
        place = _CODE_ORDER.index(code) if code in _CODE_ORDER else len(_CODE_ORDER)
        return SYSTEM_LETTERS.index(self.letter), not code.startswith("L3"), place, self


class TrackSet(NamedTuple):
    tracks: Array
    """Rows of `TRACK`, by time and then satellite."""
    is_calibrated: bool
    is_common_view_only: bool
    """Its header says that the satellites' group delays are still in it."""
    has_rough_position: bool
    codes: str
    """Of L3P, such as `C1+P2`, if its header tells them."""


class _Part(NamedTuple):
    path: str
    file: CggttsFile
    tracks: Array


def track_keys(tracks: Array) -> Array:
    return tracks["time_ns"] // SECOND_NS * SATELLITE_COUNT + tracks["satellite"]


def read_track_sets(side: Side) -> dict[Signal, TrackSet]:
    files = [(path, file) for path in side.files[CGGTTS] for file in _read(side, path)]
    _tell_of_damage(side, files)
    parts: defaultdict[Signal, list[_Part]] = defaultdict(list)
    for path, file in files:
        systems, codes = file.tracks["satellite"] // PER_SYSTEM, file.tracks["code"]
        for system, code in set(zip(systems.tolist(), codes.tolist(), strict=True)):
            tracks = file.tracks[(systems == system) & (codes == code)]
            parts[_signal(file, SYSTEM_LETTERS[system], code)].append(_Part(path, file, tracks))
    if not parts:
        failed = side.facts["failed_checksums"]
        cause = (
            f"all {failed} fail their checksum" if failed else "its files hold none that is whole"
        )
        raise side.fail(f"has no track: {cause}.")
    facts = files[0][1].facts
    side.name = facts.get("LAB", "")
    side.facts |= {"receiver": facts.get("RCVR", ""), "reference": facts.get("REF", "")}
    return {key: _joined(side, key, parts[key]) for key in sorted(parts, key=lambda key: key.rank)}


def _read(side: Side, path: str) -> list[CggttsFile]:
    files = []
    try:
        for file in read_cggtts(side.text_of(path)):
            files.append(file)  # Those before a damaged one are kept.
    except RtprocError as error:
        if not files and len(side.files[CGGTTS]) == 1:
            raise RtprocError(f"{path}: {error}") from None
        side.warn(f"{path} is left out{' in part' * bool(files)}. {error}")
    return files


def _tell_of_damage(side: Side, files: list[tuple[str, CggttsFile]]) -> None:
    for path, file in files:
        for numbers, fault in (
            (file.failed_lines, "The checksum fails"),
            (file.unreadable_lines, "The fields cannot be read"),
        ):
            if numbers:
                lines = f"line{'s' * (len(numbers) > 1)} {some(numbers)}"
                side.warn(f"{fault} in {path}, {lines}. Tracks left out: {len(numbers)}.")
        if file.is_cut:
            side.warn(f"{path} is cut short; its whole tracks are used.")
    if unsound := list(dict.fromkeys(path for path, file in files if not file.is_header_sound)):
        side.warn(f"The header's checksum fails in {some(unsound)}; the tracks are used.")
    if unavailable := sum(file.unavailable for _, file in files):
        side.warn(f"Tracks left out for an unavailable value (nines or asterisks): {unavailable}.")
    side.facts |= {
        "failed_checksums": sum(len(file.failed_lines) for _, file in files),
        "failed_header_checksums": len(unsound),
        "unreadable_lines": sum(len(file.unreadable_lines) for _, file in files),
        "unavailable_tracks": unavailable,
    }


def _signal(file: CggttsFile, letter: str, code: str) -> Signal:
    names = list(file.signal_delays_ns(letter)) if code == "L3B" else []
    return Signal(letter, code, "+".join(names[:2]) if len(names) in (2, 3) else "")


def _joined(side: Side, signal: Signal, parts: list[_Part]) -> TrackSet:
    tracks = np.concatenate([part.tracks for part in parts])
    owners = np.repeat(np.arange(len(parts)), [len(part.tracks) for part in parts])
    _, firsts, places = np.unique(track_keys(tracks), return_index=True, return_inverse=True)
    originals = firsts[places]
    repeats = np.flatnonzero(originals != np.arange(len(tracks)))
    for owner in np.unique(owners[repeats]):
        own = repeats[owners[repeats] == owner]
        path, earlier = parts[owner].path, parts[owners[originals[own[0]]]].path
        differing = own[tracks["refsys_ns"][own] != tracks["refsys_ns"][originals[own]]]
        if len(np.unique(tracks["time_ns"][differing])) > _MOST_SHARED_EPOCHS:
            raise side.fail(
                f"has different values for the same {signal} tracks, in {earlier} and {path}; "
                "give each side the files of one receiver."
            )
        side.warn(f"{path} has duplicates of tracks in {earlier}; each is used once.")
    for label in _STEADY_FACTS:
        values = [" ".join(part.file.facts.get(label, "").split()) for part in parts]
        if changed := [
            p.path for p, value in zip(parts, values, strict=True) if value != values[0]
        ]:
            side.warn(f"{label} differs between {parts[0].path} and {changed[0]}; expect a step.")
    comments = " ".join(part.file.facts.get("COMMENTS", "") for part in parts).lower()
    is_calibrated = all(_has_delay(part.file, signal) for part in parts)
    return TrackSet(
        tracks[firsts],
        is_calibrated and "uncalibrated" not in comments,
        "only in common view" in comments,
        "rough position" in comments,
        _codes(parts[0].file, signal, is_corrected="dcb applied" in comments),
    )


def _codes(file: CggttsFile, signal: Signal, is_corrected: bool) -> str:
    """A header that lists more than two delays does not say which serve."""
    names = sorted(file.signal_delays_ns(signal.letter), key=lambda name: name[-1:])
    if signal.code != "L3P" or len(names) != 2:
        return ""
    return "+".join(names).replace("C1", "P1" if is_corrected else "C1")


def _has_delay(file: CggttsFile, signal: Signal) -> bool:
    delays_ns = file.signal_delays_ns(signal.letter)
    return bool(delays_ns.get(_DELAY_NAMES.get(signal.code, signal.code), any(delays_ns.values())))
