"""What the user can choose about the archive's files."""

from dataclasses import dataclass, field

from rtproc.engine.originals import EVERY_SYSTEM
from rtproc.gnss.records import Station
from rtproc.gnss.time import DAY_NS

DEFAULT_VERSION, LATEST_VERSION = 3.05, 4.02


@dataclass(frozen=True)
class RinexOptions:
    version: float | None = None
    """None is 3.05, or 4.02 for data that comes as RINEX 4."""
    period_ns: int = DAY_NS
    interval_ns: int | None = None
    hatanaka: bool = False
    gzip: bool = False
    span_ns: range = range(2**63)
    """No navigation file is begun outside it."""
    station: Station = field(default_factory=Station)
    """What the user states, for navigation data that comes without observations."""
    systems: int = EVERY_SYSTEM
    """A bit for each."""
    is_conversion: bool = False
    """Nothing else is wanted of the engine."""

    def version_for(self, source_version: float) -> float:
        return self.version or (LATEST_VERSION if source_version >= 4 else DEFAULT_VERSION)
