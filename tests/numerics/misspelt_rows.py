"""For `make lint`: mypy must reject each marked line, or it reports the mark as unused."""

from rtproc.gnss.epoch_tables import EpochTables, LineOfSight
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Table2D, new_table


@kernel
def misspelt(tables: Ref[EpochTables], sights: Table2D[LineOfSight]) -> None:
    tables[0].sights[0].elevation_rad = 1.0
    tables[0].sights[0].elevation_deg = 1.0  # type: ignore[attr-defined]
    sights[0, 0].elevation_deg = 1.0  # type: ignore[attr-defined]
    for sight in new_table(LineOfSight, 3)[1:]:
        sight.elevation_deg = 1.0  # type: ignore[attr-defined]
