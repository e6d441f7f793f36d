"""Loopback servers and child processes for tests."""

import contextlib
import itertools
import os
import random
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from tests.support.running import RTPROC


def random_pieces(data, seed=0, longest=700):
    chance, position = random.Random(seed), 0
    while position < len(data):
        yield data[position : (position := position + chance.randint(1, longest))]


def chunked(data):
    return (
        b"".join(b"%x\r\n%b\r\n" % (len(piece), piece) for piece in random_pieces(data, 1))
        + b"0\r\n\r\n"
    )


def send_in_pieces(connection, data):
    for count, piece in enumerate(random_pieces(data, 2)):
        connection.sendall(piece)
        time.sleep(0.001 * (count % 8 == 0))


def read_until(connection, end):
    data = b""
    while not data.endswith(end) and (byte := connection.recv(1)):
        data += byte
    return data


@contextlib.contextmanager
def serving(*handlers, tls=None):
    """Give each connection in turn to the next handler. Yields the port."""

    def serve():
        for handler in handlers:
            with contextlib.suppress(OSError):
                connection = listener.accept()[0]
                connection.settimeout(60)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with tls.wrap_socket(connection, server_side=True) if tls else connection as link:
                    handler(link)
                    link.shutdown(socket.SHUT_WR)
                    while link.recv(4096):  # Unread bytes would turn the close into a reset.
                        pass

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]


_PORTS = itertools.cycle(range(10_000 + os.getpid() % 200 * 100, 30_000)[:100])


def free_port():
    """From this process's own block, below those that the system may hand to another test."""
    for port in itertools.islice(_PORTS, 100):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("No port is free.")


@contextlib.contextmanager
def child(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, limit_s=60):
    deadline_s = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it did not happen"
        time.sleep(0.05)
    return result


def program(name):
    return shutil.which(
        name, path=os.environ["PATH"] + f":/usr/sbin:{Path(sys.executable).parent}"
    ) or pytest.skip(f"{name} is not installed")


def dial(port, request=b""):
    def attempt():
        with contextlib.suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", port), 30)

    connection = wait_for(attempt)
    connection.sendall(request)
    return connection


def read_all(connection):
    with connection:
        return b"".join(iter(lambda: connection.recv(65_536), b""))


class Receiver:
    """Sends whoever has dialled it what the test gives it."""

    def __init__(self):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.listener.settimeout(60)
        self.port = self.listener.getsockname()[1]
        self.address, self.link = f"tcp://127.0.0.1:{self.port}", None

    def accept(self):
        self.hang_up()
        self.link = self.listener.accept()[0]
        self.link.settimeout(60)
        self.link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self

    def send(self, bursts, pause_s=0.0):
        for burst in bursts:
            self.link.sendall(getattr(burst, "data", burst))
            time.sleep(pause_s)

    def hang_up(self):
        if self.link:
            self.link.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.hang_up()
        self.listener.close()


@contextlib.contextmanager
def running(*arguments, command=RTPROC, **options):
    """`rtproc run`, which must end cleanly on SIGTERM. Its log is in `lines`."""
    with child(*command, "run", *arguments, stderr=subprocess.PIPE, text=True, **options) as run:
        run.lines = []
        reader = threading.Thread(target=lambda: [run.lines.append(line) for line in run.stderr])
        reader.start()
        run.said = lambda words: [line for line in run.lines if words in line]
        try:
            yield run
        finally:
            run.terminate()
            status = run.wait(30)
            reader.join()
            print("".join(run.lines))
        assert (status, run.said("Traceback")) == (0, [])


def in_own_network(module, function, argument):
    """Call a function in a new network namespace, whose one interface is loopback."""
    script = f"""
import fcntl, socket, struct, sys, {module}
set_flags, up = 0x8914, 1
with socket.socket() as handle:
    fcntl.ioctl(handle, set_flags, struct.pack("16sH22x", b"lo", up))
{module}.{function}(sys.argv[1])
"""
    command = [program("unshare"), "-rn", sys.executable, "-c", script, str(argument)]
    subprocess.run(command, check=True, timeout=200, cwd=Path(__file__).parents[2])
