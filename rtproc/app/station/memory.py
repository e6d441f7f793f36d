"""Gives back the memory of stations that have ended."""

import asyncio
import contextlib
import ctypes
import gc
import time

_DELAY_S = 0.5
"""By then the ended stations' last callbacks have run, and others that end together have too."""
_PAUSE_FACTOR = 20.0
"""A collection holds up the epochs, so the next waits this many times as long as it took."""


class _Pending:
    timer: asyncio.TimerHandle | None = None
    earliest_s = 0.0


def release_unused_soon(*, may_wait: bool) -> None:
    """A station's objects refer to each other, so only a full collection frees their tables.

    Python would run one after a count of objects, not of bytes, and never on what `gc.freeze` has
    set aside at the start. Failing stations `may_wait`, since they can fail again and again. A
    reload may not: it can replace every station, and a few in a row would exhaust the memory.
    """
    if _Pending.timer:
        if may_wait:
            return
        _Pending.timer.cancel()
    delay_s = max(_DELAY_S, _Pending.earliest_s - time.monotonic()) if may_wait else _DELAY_S
    _Pending.timer = asyncio.get_running_loop().call_later(delay_s, _release_unused)


def _release_unused() -> None:
    _Pending.timer, began_s = None, time.monotonic()
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    with contextlib.suppress(OSError, AttributeError, TypeError):  # Only glibc has it, or needs it.
        ctypes.CDLL(None).malloc_trim(0)
    _Pending.earliest_s = began_s + _PAUSE_FACTOR * (time.monotonic() - began_s)
