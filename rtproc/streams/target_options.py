"""The options at the end of a target, as in `caster://:2101/BASE?msm=4&interval=5`."""

import re
from collections.abc import Collection

from rtproc.engine.settings import CHOICES
from rtproc.formats.rtcm.choices import RtcmChoices
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.satellites import SYSTEM_LETTERS
from rtproc.gnss.time import MILLISECOND_NS

_NAMES = ("apply", "msm", "interval", "systems", "station")
_WITHOUT_QUESTION_MARKS = re.compile(r"(?i)(ntrips?|casters?|tcp|listen|serial)://")
_LOGIN = re.compile(r"(?is)(ntrip|caster|mqtt)s?://.*@")
_HIGHEST_STATION_ID = 4095
_LONGEST_INTERVAL_S = 3600


def split_options(target: str) -> tuple[str, list[str]]:
    """The address, and each `NAME=VALUE` after it.

    A password, a file's name and an MQTT topic may hold a question mark of their own. In the last
    two, options begin only where one of their names follows.
    """
    login = match[0] if (match := _LOGIN.match(target)) else ""
    place, mark, query = target.removeprefix(login).rpartition("?")
    options = [each for each in query.split("&") if each]
    is_named = any(each.partition("=")[0] in _NAMES and "=" in each for each in options)
    if not (mark and (is_named or _WITHOUT_QUESTION_MARKS.match(target))):
        return target, []
    if target.lower().startswith("serial://"):
        rates = [each for each in options if each.startswith("baud=")]
        return f"{place}?{'&'.join(rates)}", [each for each in options if each not in rates]
    return login + place, options


def parse_choices(options: list[str]) -> RtcmChoices:
    values = {name: value for name, _, value in (each.partition("=") for each in options)}
    if len(values) < len(options) or not values.keys() <= set(_NAMES):
        # The text is not repeated, since it may be the end of a mistyped password.
        raise ConfigurationError(
            f"The options of a target are {', '.join(_NAMES)}, and baud for a serial port; give "
            "each once, as in caster://:2101/BASE?msm=4&interval=5."
        )
    if (msm := values.get("msm", "7")) not in ("4", "7"):
        raise ConfigurationError("A target's msm is 4 or 7.")
    return RtcmChoices(
        apply=_apply(values["apply"]) if "apply" in values else None,
        msm=int(msm),
        interval_ns=_interval_ns(values["interval"]) if "interval" in values else 0,
        systems=_systems(values["systems"]) if "systems" in values else None,
        station_id=_station_id(values["station"]) if "station" in values else None,
    )


def _words(text: str, known: Collection[str], complaint: str) -> frozenset[str]:
    words = frozenset(word.strip() for word in text.split(","))
    if not words.issubset(known):
        raise ConfigurationError(complaint)
    return words


def _apply(text: str) -> frozenset[str]:
    complaint = f"A target's apply is none, or a list of {', '.join(CHOICES['apply'])}."
    return frozenset() if text == "none" else _words(text, CHOICES["apply"], complaint)


def _systems(text: str) -> frozenset[int]:
    complaint = f"A target's systems is a list of {', '.join(SYSTEM_LETTERS)}, as in systems=G,R."
    letters = _words(text.upper(), tuple(SYSTEM_LETTERS), complaint)
    return frozenset(map(SYSTEM_LETTERS.index, letters))


def _interval_ns(text: str) -> int:
    is_number = re.fullmatch(r"[0-9]{1,4}(\.[0-9]{0,3})?|\.[0-9]{1,3}", text)
    if not (is_number and 0 < float(text) <= _LONGEST_INTERVAL_S):
        raise ConfigurationError(
            f"A target's interval is in seconds, from 0.001 to {_LONGEST_INTERVAL_S}."
        )
    return round(float(text) * 1000) * MILLISECOND_NS


def _station_id(text: str) -> int:
    if not (re.fullmatch(r"[0-9]{1,4}", text) and int(text) <= _HIGHEST_STATION_ID):
        raise ConfigurationError(f"A target's station is a number from 0 to {_HIGHEST_STATION_ID}.")
    return int(text)
