"""Loopback servers and child processes for tests."""

import contextlib
import random
import socket
import subprocess
import threading
import time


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


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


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
