"""Work that goes on beside the epochs. None of it can fail unnoticed."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

_FIRST_RESTART_S, _LONGEST_RESTART_S = 1.0, 120.0

_Result = TypeVar("_Result")
_Work = Coroutine[Any, Any, None]


def log_internal_error(error: BaseException) -> None:
    """For an exception that no code expected. The command shows each traceback once."""
    logging.getLogger("rtproc").error("An internal error", exc_info=error)


class Tasks:
    """The tasks of one owner, which ends them together.

    A task's exception goes to `on_failure`, which by default logs it.
    """

    def __init__(self, on_failure: Callable[[Exception], None] = log_internal_error) -> None:
        self._on_failure = on_failure
        self._running: set[asyncio.Task[None]] = set()

    def start(self, work: _Work) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._ended)
        return task

    def keep_running(self, work: Callable[[], _Work]) -> asyncio.Task[None]:
        """Work that fails is begun again, after a delay that doubles each time."""
        return self.start(self._restart_on_failure(work))

    def cancel(self) -> None:
        for task in self._running:
            task.cancel()

    async def close(self) -> None:
        self.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    async def _restart_on_failure(self, work: Callable[[], _Work]) -> None:
        delay_s = _FIRST_RESTART_S
        while True:
            try:
                return await work()
            except Exception as error:
                self._on_failure(error)
            await asyncio.sleep(delay_s)
            delay_s = min(2.0 * delay_s, _LONGEST_RESTART_S)

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        if not task.cancelled() and isinstance(error := task.exception(), Exception):
            self._on_failure(error)


async def in_own_thread(work: Callable[[], _Result]) -> _Result:
    """For work on a disk, which may hang.

    `asyncio.to_thread` has a few threads only, and reconnecting a source needs one of them. They
    would also keep the process from ending.
    """
    loop = asyncio.get_running_loop()
    outcome: asyncio.Future[_Result] = loop.create_future()

    def settle(setter: Callable[[Any], None], value: object) -> None:
        if not outcome.done():
            setter(value)

    def run() -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed meanwhile.
            try:
                result = work()
            except Exception as error:
                loop.call_soon_threadsafe(settle, outcome.set_exception, error)
            else:
                loop.call_soon_threadsafe(settle, outcome.set_result, result)

    threading.Thread(target=run, daemon=True).start()
    return await outcome


def from_any_thread(action: Callable[[_Result], None]) -> Callable[[_Result], None]:
    """Wraps `action` so that it runs in the present event loop, whichever thread calls it."""
    loop = asyncio.get_running_loop()

    def call_in_loop(value: _Result) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed meanwhile.
            loop.call_soon_threadsafe(action, value)

    return call_in_loop
