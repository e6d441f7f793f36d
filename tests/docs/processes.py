"""Runs commands in forks of one warm process, since starting Python would be most of their cost."""

import asyncio
import contextlib
import multiprocessing
import os
import signal
import sys

import hwsim.cli
from hwsim.server import Server
from rtproc.app import cli

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.docs.preload"])


@contextlib.contextmanager
def forked(function, *arguments):
    process = _FORKS.Process(target=function, args=arguments)
    process.start()
    try:
        yield process
    finally:
        if process.is_alive():
            with contextlib.suppress(ProcessLookupError):  # A command may have children.
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
        process.join()


def enter(words, folder, log):
    """As the installed script of that name does."""
    os.setsid()
    os.chdir(folder)
    with log.open("a") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    sys.argv = list(words)
    {"rtproc": cli.main, "hwsim": hwsim.cli.main}[words[0]]()


def serve(outlets, bursts, link):
    """Be a receiver. `link` then points to its address."""
    asyncio.run(Server(outlets).run(bursts, link.symlink_to))
