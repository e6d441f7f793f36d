"""One navigation file of the archive."""

from datetime import UTC, datetime
from pathlib import Path

from rtproc.formats.products.lines import plain_text
from rtproc.formats.rinex.header_lines import HeaderRecord, joined_records
from rtproc.formats.rinex.navigation_entries import NavigationEntry
from rtproc.formats.rinex.navigation_header import navigation_header
from rtproc.formats.rinex.navigation_text import NavigationText, read_navigation
from rtproc.formats.text import decode_text
from rtproc.streams.rinex_archive.growing_file import SPARE_LINES, GrowingFile, read_own_header


class NavigationFile:
    """It is created only once it has an ephemeris."""

    def __init__(self, folder: Path, version: float, start_ns: int) -> None:
        self.file, self.start_ns = GrowingFile(folder, SPARE_LINES), start_ns
        self.count = 0
        """Of its ephemerides."""
        self.left_out: set[str] = set()
        """The kinds of record for which its version has no room."""
        self._version, self._created = version, datetime.now(UTC)
        self._known: set[int] = set()
        """Hashes, since a day has thousands and the daemon little memory."""
        self._early: list[bytes] = []
        self._parameters: dict[tuple[str, ...], NavigationEntry] = {}
        self._source: list[HeaderRecord] = []
        self._source_files: set[int] = set()
        self._has_news = True

    def add(self, entry: NavigationEntry, source: NavigationText | None = None) -> None:
        """A satellite's repeats are dropped. Of a file, only exact copies are."""
        if source and id(source) not in self._source_files:
            self._source_files.add(id(source))
            self._source, self._has_news = joined_records(self._source, source.header), True
        identity, exact = hash(entry.identity), hash((entry.title, entry.lines))
        if (exact if source else identity) in self._known:
            return
        self._known |= {identity, exact}
        if entry.kind != "EPH" and entry.subject not in self._parameters:
            self._parameters[entry.subject], self._has_news = entry, True
        text = entry.text(self._version).encode("latin-1")
        if not text and (entry.kind == "EPH" or (source and source.version >= 4)):
            self.left_out.add(f"{entry.kind} {entry.message.split()[0]}")
        self.count += bool(text) and entry.kind == "EPH"
        self._early.append(text)
        if self.count:
            self.file.write(b"".join(self._early))
            self._early = []

    def update_header(self, agency: str, leap_seconds: int) -> None:
        if self._has_news:
            self._has_news, parameters = False, self._parameters.values()
            self.file.set_header(
                navigation_header(
                    self._version,
                    plain_text(agency),
                    self._created,
                    self._source,
                    parameters,
                    leap_seconds,
                )
            )

    def resume(self, path: Path) -> list[NavigationEntry]:
        """Go on with an earlier run's file, if it is ours. Returns what it holds."""
        with path.open("r+b") as file:
            if (own := read_own_header(file)) is None:
                return []
            file.seek(0)
            data = file.read().partition(b"\0")[0]  # A power cut may have left half a record.
            old = read_navigation(decode_text(data[: data.rfind(b"\n") + 1]))
            if old.version != self._version:
                return []
            body = "".join(entry.text(self._version) for entry in old.entries).encode("latin-1")
            if not data[own.size_bytes :].startswith(body):
                return []
            file.truncate(own.size_bytes + len(body))
        self._known = {hash(entry.identity) for entry in old.entries}
        self._source = own.after_opening
        self.count = sum(entry.kind == "EPH" for entry in old.entries)
        self.file.take_over(path, own.size_bytes)
        return old.entries
