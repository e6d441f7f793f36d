"""Readiness, status and the watchdog, as systemd's notification socket takes them."""

import contextlib
import os
import socket
import time


def is_supervised() -> bool:
    return bool(os.environ.get("NOTIFY_SOCKET"))


def notify(*fields: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(
                "\n".join(fields).encode(), "\0" + address[1:] if address[0] == "@" else address
            )


def notify_reloading() -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")


def heartbeat_s() -> float:
    limit_us = os.environ.get("WATCHDOG_USEC", "")
    return min(int(limit_us) / 3e6, 5.0) if limit_us.isdecimal() and int(limit_us) else 5.0
