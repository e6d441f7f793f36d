"""What `rtproc iono compare` and `audit` share: their options and files."""

import re
from pathlib import Path
from typing import Any

from rtproc.app import network_job
from rtproc.app.configuration import Configuration
from rtproc.batch.ionosphere.product_files import ProductFile, read_product_files
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.satellites import parse_satellite
from rtproc.streams.documents import replace_file


class CheckConfiguration(Configuration, frozen=True, kw_only=True, forbid_unknown_fields=True):
    exclude: tuple[str, ...] | str = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.excluded()

    def excluded(self) -> frozenset[int]:
        text = self.exclude if isinstance(self.exclude, str) else ",".join(self.exclude)
        try:
            return frozenset(map(parse_satellite, re.findall(r"[^,\s]+", text)))
        except ValueError as error:
            raise ConfigurationError(f"--exclude: {error}.") from None

    def read(self, warnings: list[str]) -> list[ProductFile]:
        systems, date_ns = network_job.chosen_systems(self), network_job.chosen_date_ns(self)
        return read_product_files(self.sources, systems, warnings, date_ns)


def save(
    configuration: Configuration,
    folder: Path | None,
    name: str,
    picture: bytes,
    summary: dict[str, Any],
) -> None:
    """Without a folder only the picture is written, here."""
    written = [(folder or Path()) / f"{name}.png"]
    replace_file(written[0], picture)
    if folder:
        written.append(
            network_job.write_summary(folder, f"iono {name}", summary, written, is_check=True)
        )
    network_job.report(configuration, [], written)
