"""From a configuration to the options of sources, outlets and the run folder."""

import re
from collections.abc import Mapping
from typing import Any

from rtproc.app.configuration import Configuration
from rtproc.app.station import systemd
from rtproc.engine.originals import EVERY_SYSTEM
from rtproc.engine.settings import CHOICES, Settings
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.records import Station
from rtproc.gnss.time import DAY_NS, HOUR_NS, SECOND_NS, from_datetime
from rtproc.streams.addresses import Source, Tcp, parse_listener, secret
from rtproc.streams.archive import LEAST_QUEUE_BYTES, QUEUE_BYTES, ArchiveOptions
from rtproc.streams.calibrations import load_calibration
from rtproc.streams.live import LinkOptions
from rtproc.streams.ntrip import NtripOptions
from rtproc.streams.outlets.caster import CasterOptions
from rtproc.streams.product_folder import ProductFolder
from rtproc.streams.receiver_setup import Baud, Step
from rtproc.streams.retention import Retention
from rtproc.streams.rinex_archive.options import RinexOptions
from rtproc.streams.session import Session
from rtproc.streams.sharing import SharedSource

_FOLDER_DESCRIPTORS = 8
"""Five data files, a recording, the lock, and a file that is being saved."""
_ARCHIVE_DESCRIPTORS = 3
"""A file that is being flushed, and one that is being compressed with its copy."""


def link_options(configuration: Configuration) -> LinkOptions:
    login = NtripOptions(
        user=configuration.ntrip_user,
        password=secret(configuration.ntrip_password),
        version=configuration.ntrip_version,
        ca_file=configuration.ca_file,
        gga=configuration.gga,
    )
    is_service = configuration.once is False or systemd.is_supervised()
    setup = tuple(map(_command, configuration.setup))
    return LinkOptions(
        login=login,
        once=bool(configuration.once),
        is_service=is_service,
        timeout_s=configuration.timeout,
        setup=setup,
    )


def _command(text: str) -> Step:
    if text.lower().startswith("baud:"):
        if not re.fullmatch(r"[1-9]\d{1,7}", text[5:].strip()):
            raise ConfigurationError(f"setup: {text[:40]!r} must go on with a rate, as baud:38400.")
        return Baud(int(text[5:]))
    if not text.lower().startswith("hex:"):
        return text.encode(errors="surrogateescape") + b"\r\n"
    try:
        return bytes.fromhex(text[4:]) or b"\r\n"
    except ValueError:
        raise ConfigurationError(
            f"setup: {text[:40]!r} must go on in pairs of hex digits."
        ) from None


def open_session(
    configuration: Configuration,
    shared: Mapping[Source, SharedSource] | None = None,
    folders: dict[str, ProductFolder] | None = None,
) -> Session:
    calibration = load_calibration(configuration.calibration) if configuration.calibration else None
    options, products = link_options(configuration), None
    if (path := configuration.products) is not None:
        if configuration.corrections not in ("auto", "precise"):
            raise ConfigurationError("--products needs --corrections auto or precise.")
        products = ({} if folders is None else folders).setdefault(path, ProductFolder(path))
    return Session(
        configuration.sources,
        configuration,
        options,
        base=configuration.base,
        calibration=calibration,
        shared=shared,
        products=products,
    )


def caster_options(configuration: Configuration) -> CasterOptions:
    logins = [login.partition(":") for login in configuration.caster_login]
    if not all(colon for _, colon, _ in logins):
        raise ConfigurationError("caster_login takes USER:PASSWORD.")
    return CasterOptions(
        tuple((user, secret(password)) for user, _, password in logins),
        configuration.tls_certificate,
        configuration.tls_key,
    )


def archive_options(configuration: Configuration, live: bool, stations: int) -> ArchiveOptions:
    for name in ("interval", "rinex_version", "hatanaka"):
        if getattr(configuration, name) and not configuration.archive:
            raise ConfigurationError(f"{name} is for the RINEX archive alone; give --archive too.")
    return ArchiveOptions(
        applied=applied_text(configuration, bool(configuration.calibration)),
        period_ns=_period_ns(configuration),
        record=configuration.record,
        checkpoint=live if configuration.checkpoint is None else configuration.checkpoint,
        retention=Retention(
            configuration.compress,
            configuration.keep_days,
            configuration.keep_mb,
            configuration.archive,
        ),
        queue_bytes=max(QUEUE_BYTES // stations, LEAST_QUEUE_BYTES),
        rinex=rinex_options(configuration) if configuration.archive else None,
    )


def rinex_options(configuration: Configuration, *, is_conversion: bool = False) -> RinexOptions:
    start, end, interval_s = configuration.start, configuration.end, configuration.interval
    # In a run, --systems is for the position. Its default leaves out only SBAS.
    has_chosen_systems = is_conversion and set(configuration.systems) != set(CHOICES["systems"])
    return RinexOptions(
        version=configuration.rinex_version,
        period_ns=_period_ns(configuration),
        interval_ns=round(interval_s * SECOND_NS) if interval_s else None,
        hatanaka=configuration.hatanaka,
        gzip=configuration.compress,
        span_ns=range(from_datetime(start) if start else 0, from_datetime(end) if end else 2**63),
        station=Station(marker=configuration.marker or "", agency=configuration.agency or ""),
        systems=configuration.system_bits() if has_chosen_systems else EVERY_SYSTEM,
        is_conversion=is_conversion,
    )


def _period_ns(configuration: Configuration) -> int:
    return HOUR_NS if configuration.rotate == "hourly" else DAY_NS


def descriptors_needed(configuration: Configuration) -> int:
    """For a station's own use: one for each source and target, and those of its run folder."""
    return (
        len(configuration.sources)
        + len(configuration.base)
        + len(configuration.publish)
        + _FOLDER_DESCRIPTORS * (configuration.out is not None)
        + _ARCHIVE_DESCRIPTORS * configuration.archive
        + configuration.cggtts
    )


def monitor_address(configuration: Configuration) -> tuple[Tcp, str] | None:
    """With its token."""
    if configuration.monitor is None:
        return None
    address, token = parse_listener(configuration.monitor), secret(configuration.monitor_token)
    is_loopback = re.fullmatch(r"localhost|::1|127(\.\d+){3}", address.host.lower())
    if not (is_loopback or token or configuration.monitor_open):
        raise ConfigurationError(
            "A monitor beyond loopback needs --monitor-token, or else --monitor-open."
        )
    return address, token


def shown_settings(configuration: Configuration, has_base: bool) -> dict[str, Any]:
    """For the summary: what shapes the results, and no password."""
    shown = {
        name: getattr(configuration, name)
        for name in (*Settings.__struct_fields__, "calibration", "alarms")
    }
    if has_base:
        shown["solution"] = "phase"
    if shown["calibration"]:
        shown["calibration"] = shown["calibration"].encode(errors="replace").decode()
    return shown


def applied_text(settings: Settings, has_calibration: bool = False) -> str:
    """What can really be in the published observations, for the RINEX header."""
    active = {
        "repair": True,
        "calibration": settings.bias_filter or has_calibration,
        "smoothing": settings.smoothing,
        "corrections": settings.corrections != "broadcast",
    }
    names = [name for name, is_on in active.items() if is_on and name in settings.apply]
    return ", ".join(names).replace("corrections", "corrections if any") or "none"
