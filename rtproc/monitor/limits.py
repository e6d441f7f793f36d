"""The alarms' thresholds."""

import msgspec

from rtproc.gnss.errors import ConfigurationError


class AlarmLimits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Zero switches one off."""

    no_data_s: float = 30.0
    satellites: int = 5
    corrections_s: float = 60.0
    position_m: float = 10.0
    base_position_s: float = 30.0
    hpl_m: float = 0.0
    bias_m: float = 0.5
    slipping_satellites: int = 5
    signal_drop_db: float = 6.0
    disk_mb: float = 200.0
    jamming: int = 1
    spoofing: int = 1
    """These two are only switches."""

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            if not 0 <= getattr(self, name) < 1e15:
                raise ConfigurationError(f"The alarm limit {name} must be a number, zero or more.")

    @property
    def interference(self) -> list[str]:
        """Those of its two alarms that are switched on."""
        return [name for name in ("jamming", "spoofing") if getattr(self, name)]
