"""Runs a command, and ends it and its workers when standard input closes.

The cycle holds the other end of that pipe, which closes even if the cycle is killed outright.
This file is run as a script, and needs only the standard library.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time

GRACE_S = 3.0


def guard(command: list[str]) -> int:
    # The folder's lock is inherited, so it holds until the last writer has gone.
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, close_fds=False, process_group=0)

    def send(number: int) -> None:
        with contextlib.suppress(OSError):
            os.killpg(child.pid, number)

    def follow_parent() -> None:
        os.read(0, 1)
        send(signal.SIGTERM)
        time.sleep(GRACE_S)
        send(signal.SIGKILL)

    signal.signal(signal.SIGTERM, lambda *_: send(signal.SIGTERM))
    threading.Thread(target=follow_parent, daemon=True).start()
    status = child.wait()
    send(signal.SIGKILL)
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(guard(sys.argv[1:]))
