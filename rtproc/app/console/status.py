"""The live status view."""

import math
from collections import deque
from collections.abc import Callable

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from rtproc.app.console.terminal import printable
from rtproc.engine.base.states import IN_USE
from rtproc.engine.diagnosis import distance_text
from rtproc.engine.totals import Totals
from rtproc.gnss import status
from rtproc.gnss.modes import RTK
from rtproc.gnss.results import Epoch, Fix, SatelliteReport
from rtproc.gnss.satellites import satellite_name
from rtproc.gnss.time import iso_text
from rtproc.monitor.clock_wording import clock_line
from rtproc.monitor.wording import why_no_fix_now
from rtproc.streams.session import Session

_HEADING = "Sat  El  Az C/N0  Resid  SBAS  Bias"
_SHOWN_EVENTS, _SHOWN_SOURCES = 3, 3

Body = Callable[[], list[RenderableType]]
"""What a command shows in place of the satellites."""


class StatusView:
    def __init__(
        self,
        session: Session,
        totals: Totals,
        console: Console | None = None,
        body: Body | None = None,
    ) -> None:
        self._session, self._totals = session, totals
        self._body = body or self._satellites
        self._events: deque[str] = deque(maxlen=_SHOWN_EVENTS)
        self._live = Live(
            console=console or Console(stderr=True), auto_refresh=False, redirect_stdout=False
        )
        self._live.start()

    def note(self, line: str) -> None:
        self._events.append(line)

    def print(self, line: str) -> None:
        self._live.console.print(Text(printable(line)))

    def draw(self) -> None:
        epoch = self._totals.latest
        top = self._source_lines()
        if epoch is None:
            top.append(_line("Waiting for observations.", "yellow"))
        elif epoch.fix is None:
            cause = why_no_fix_now(epoch, self._totals, self._session.engine.status)
            top.append(Text(f"{iso_text(epoch.time_ns)} GPS  No position. {cause}", "yellow"))
        else:
            top += self._fix_lines(epoch, epoch.fix)
        if epoch and epoch.clock.state in ("atomic", "distrusted"):
            top.append(_line(clock_line(epoch.clock)))
        if (base := self._session.engine.status.base()) and base["state"] != IN_USE:
            top.append(Text(printable(base["reason"] or "Waiting for the base."), "yellow"))
        self._live.update(
            Group(*top, *self._body(), *(_line(line, "dim") for line in self._events)), refresh=True
        )

    def close(self) -> None:
        self.draw()
        self._live.stop()

    def _source_lines(self) -> list[Text]:
        lines = []
        for inlet in self._session.engine.inlets[:_SHOWN_SOURCES]:
            tally, recording = inlet.decoder.tally, self._session.files.get(inlet)
            share = (
                f" ({100 * tally.bytes // recording.size}%)" if recording and recording.size else ""
            )
            counts = (
                f"{tally.bytes // 1000} kB{share}, {tally.messages.total()} messages, "
                f"{tally.damaged} damaged"
            )
            lines.append(_line(f"{inlet.name[-34:]}: {counts}", "dim"))
        return lines

    def _fix_lines(self, epoch: Epoch, fix: Fix) -> list[Text]:
        totals, decimals = self._totals, 3 if fix.ambiguities else 1
        sigmas_m = (fix.sigma_east_m, fix.sigma_north_m, fix.sigma_up_m)
        fixed = f" ({totals.ambiguities.fixed} fixed)" * bool(totals.ambiguities.fixed)
        levels = f"HPL {_number(fix.hpl_m, 0, 1) or '-'} m  VPL {_number(fix.vpl_m, 0, 1) or '-'} m"
        return [
            _line(
                f"{iso_text(epoch.time_ns)} GPS  {self._solution_text(epoch, fix)}",
                "bold yellow" if fix.phase_state == "RTK float" else "bold green",
            ),
            _line(
                f"Lat {fix.latitude_deg:.8f}°  Lon {fix.longitude_deg:.8f}°  Height "
                f"{fix.height_m:.{max(decimals, 2)}f} m",
                "bold",
            ),
            _line(
                f"Sigma E/N/U {'/'.join(f'{each:.{decimals}f}' for each in sigmas_m)} m  "
                f"{levels}  PDOP {_number(fix.pdop, 0, 1) or '-'}  {fix.satellites} satellites"
            ),
            _line(
                f"{totals.fixes} fixes{fixed} in {totals.epochs} epochs, "
                f"{totals.events['slip']} slips, "
                f"clock {_number(fix.clock_m, 0, 1) or '-'} m, {_motion_text(fix)}"
            ),
        ]

    def _solution_text(self, epoch: Epoch, fix: Fix) -> str:
        if fix.mode == RTK:
            return (
                f"{fix.phase_state or 'DGNSS'}, base {distance_text(fix.base_distance_m)} away, "
                f"age {fix.base_age_s:z.1f} s"
            )
        service, mode = self._session.engine.status.sbas_chosen(), fix.mode
        if service and mode == "sbas":
            mode = service["name"] + " (TEST)" * fix.sbas_test
        if epoch.troposphere and fix.ambiguities:
            return (
                f"{fix.phase_state}, {mode}, zenith delay {epoch.troposphere.zenith_delay_m:.3f} m"
            )
        return ", ".join(filter(None, (fix.phase_state, mode, f"{fix.ionosphere} ionosphere")))

    def _satellites(self) -> list[RenderableType]:
        epoch = self._totals.latest
        return [self._used_table(epoch), *_left_out_lines(epoch)] if epoch else []

    def _used_table(self, epoch: Epoch) -> Table:
        lines = [
            _satellite_line(view, epoch) for view in epoch.satellites if view.status == status.USED
        ]
        columns = max(min((self._live.console.width + 3) // (len(_HEADING) + 3), len(lines), 4), 1)
        height = -(-len(lines) // columns)
        table = Table(
            *[_HEADING] * columns,
            box=None,
            pad_edge=False,
            padding=(0, 3, 0, 0),
            show_header=bool(lines),
        )
        for row in range(height):
            table.add_row(*lines[row::height])
        return table


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")


def _number(value: float, width: int, decimals: int) -> str:
    return " " * width if math.isnan(value) else f"{value:{width}.{decimals}f}"


def _satellite_line(view: SatelliteReport, epoch: Epoch) -> str:
    return (
        f"{satellite_name(view.satellite)} {math.degrees(view.elevation_rad):3.0f} "
        f"{math.degrees(view.azimuth_rad):3.0f} "
        f"{_number(epoch.observations[view.first_row].cn0_dbhz, 4, 0)} "
        f"{_number(view.residual_m, 6, 2)} {_number(view.sbas_correction_m, 5, 1)} "
        f"{_number(view.bias_m, 5, 1)}"
    )


def _left_out_lines(epoch: Epoch) -> list[Text]:
    groups: dict[int, list[str]] = {}
    for satellite, code in epoch.satellites[["satellite", "status"]].tolist():
        if code != status.USED:
            groups.setdefault(code, []).append(satellite_name(satellite))
    return [
        _line(
            f"{status.STATUS_NAMES[code].capitalize()}: {' '.join(names)}",
            "red" if code == status.FAULT else "",
        )
        for code, names in sorted(groups.items(), reverse=True)
    ]


def _motion_text(fix: Fix) -> str:
    if fix.standing:
        return "standing"
    return f"speed {_number(fix.speed_m_s, 0, 2) or '-'} m/s"
