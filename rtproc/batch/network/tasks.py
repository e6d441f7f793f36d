"""Runs a task per station, here or on a Dask cluster, and keeps what has finished."""

import contextlib
import hashlib
import io
import multiprocessing
import os
import signal
import threading
import zipfile
from collections.abc import Callable, Iterator
from concurrent import futures
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np

from rtproc.gnss.errors import RtprocError
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import source_digest
from rtproc.streams.documents import replace_file

FORMAT_VERSION = 1
Result: TypeAlias = dict[str, Array]
Task: TypeAlias = Callable[[Any, Any], Result]
"""Takes what all tasks share, and its own part."""

_CONNECT_S, _WORKERS_AWAITED_S = 10.0, 120.0


def fingerprint(*parts: object) -> str:
    """Of bytes, arrays, and whatever has a stable repr. Padding in rows does not count."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype.names:
            part = fingerprint(*(part[name] for name in part.dtype.names))
        if isinstance(part, np.ndarray):
            part = part.tobytes()
        digest.update(
            hashlib.sha256(part if isinstance(part, bytes) else repr(part).encode()).digest()
        )
    return digest.hexdigest()[:24]


class _Pool(Protocol):
    width: int

    def submit(self, part: Any) -> Any: ...

    def first_done(self, running: list[Any]) -> Any: ...

    def result(self, future: Any) -> Result: ...

    def close(self) -> None: ...


@dataclass
class Runner:
    folder: Path
    """Where finished results are kept."""
    workers: int | None = None
    scheduler: str | None = None
    reused: int = 0

    def run(
        self, task: Task, shared: Any, parts: Iterator[tuple[str, str, Any]], count: int
    ) -> Iterator[tuple[str, Result]]:
        """Each part is a name, a fingerprint of all its input, and the task's argument.

        Parts are drawn only as workers come free, so their files are never all in memory.
        """
        running: dict[Any, tuple[str, str]] = {}
        pool: _Pool | None = None
        try:
            for name, key, part in parts:
                key = fingerprint(key, source_digest(task.__module__))
                if (kept := self._load(name, key)) is not None:
                    self.reused += 1
                    yield name, kept
                    continue
                pool = pool or self._open(task, shared, count)
                running[pool.submit(part)] = (name, key)
                if len(running) >= pool.width:
                    yield self._collect(pool, running)
            while pool and running:
                yield self._collect(pool, running)
        finally:
            if pool:
                pool.close()

    def _open(self, task: Task, shared: Any, count: int) -> _Pool:
        if self.scheduler:
            return _Cluster(task, shared, self.scheduler)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return _Processes(task, shared, min(self.workers or cores or 1, count))

    def _collect(self, pool: _Pool, running: dict[Any, tuple[str, str]]) -> tuple[str, Result]:
        future = pool.first_done(list(running))
        (name, key), result = running.pop(future), pool.result(future)
        packed = io.BytesIO()
        members: dict[str, Any] = {"format_version": FORMAT_VERSION, "key": key, **result}
        np.savez(packed, **members)
        with contextlib.suppress(OSError):  # Writing the file will name the cause.
            self.folder.mkdir(parents=True, exist_ok=True)
        replace_file(self.folder / f"{name}.npz", packed.getvalue())
        return name, result

    def _load(self, name: str, key: str) -> Result | None:
        """Anything but a whole result of the same input and code is worked out again."""
        try:
            with np.load(self.folder / f"{name}.npz") as file:
                if file["format_version"] != FORMAT_VERSION or file["key"] != key:
                    return None
                return {each: file[each] for each in file if each not in ("format_version", "key")}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None


def _serve() -> None:
    """A worker leaves interrupts to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


class _Processes:
    def __init__(self, task: Task, shared: Any, workers: int) -> None:
        self._task, self._shared, self.width = task, shared, workers + 1
        self._executor: futures.Executor = futures.ThreadPoolExecutor(1)
        if workers > 1:
            context = multiprocessing.get_context("spawn")
            self._executor = futures.ProcessPoolExecutor(workers, context, _serve)

    def submit(self, part: Any) -> Any:
        with self._guarded():
            return self._executor.submit(self._task, self._shared, part)

    def first_done(self, running: list[Any]) -> Any:
        return futures.wait(running, return_when=futures.FIRST_COMPLETED).done.pop()

    def result(self, future: Any) -> Result:
        with self._guarded():
            return future.result()

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except futures.BrokenExecutor:
            raise RtprocError(
                "A worker was killed, perhaps for lack of memory; run again with fewer "
                "--workers. Finished stations are kept."
            ) from None


def _same(value: Any) -> Any:
    return value


class _Cluster:
    """Files travel with their tasks, so the workers need no shared disk."""

    def __init__(self, task: Task, shared: Any, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise RtprocError("--scheduler needs Dask; install rtproc's extra `dask`.") from None
        self._dask, self._task, self._address = distributed, task, address
        with self._guarded():
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
            self._client.wait_for_workers(1, _WORKERS_AWAITED_S)
            self.width = 2 * sum(self._client.nthreads().values())
            # As a task, not scattered data, it outlives the worker that holds it.
            self._shared = self._client.submit(_same, shared, pure=False)

    def submit(self, part: Any) -> Any:
        with self._guarded():
            return self._client.submit(self._task, self._shared, part, pure=False)

    def first_done(self, running: list[Any]) -> Any:
        with self._guarded():
            while True:
                with contextlib.suppress(TimeoutError), self._client.as_current():
                    return self._dask.wait(running, _CONNECT_S, "FIRST_COMPLETED").done.pop()
                self._client.wait_for_workers(1, _WORKERS_AWAITED_S)

    def result(self, future: Any) -> Result:
        with self._guarded():
            return future.result()

    def close(self) -> None:
        self._client.close()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Dask passes on whatever its scheduler or a worker raised.
            cause = (str(error) or type(error).__name__).splitlines()[0].rstrip(".")
            raise RtprocError(
                f"The Dask cluster at {self._address} failed ({cause}); check that it runs, with "
                "workers that have this version of rtproc. Finished stations are kept."
            ) from None
