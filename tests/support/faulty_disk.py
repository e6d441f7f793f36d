"""Runs the command on a disk that a test can make hang, fill up or turn read-only.

    python -m tests.support.faulty_disk SWITCHES run ...

Each fault lasts while a file of its name lies in the folder SWITCHES.
"""

import errno
import os
import stat
import sys
import time
from pathlib import Path

FAULTY_RTPROC = (sys.executable, "-m", "tests.support.faulty_disk")
HANGS, FULL, READ_ONLY = "hangs", "full", "read-only"


def install(switches):
    real_write, real_open, real_fsync, real_mkdir = os.write, os.open, os.fsync, os.mkdir

    def is_on(name):
        return os.access(switches / name, os.F_OK)

    def fail_if(name, number):
        if is_on(name):
            raise OSError(number, os.strerror(number))

    def wait():
        while is_on(HANGS):
            time.sleep(0.02)

    def write(descriptor, data):
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            wait()
            fail_if(READ_ONLY, errno.EROFS)
            if descriptor > 2 and is_on(FULL):  # A full disk takes the start of a write.
                if len(data) > 100:
                    return real_write(descriptor, data[: len(data) - 50])
                fail_if(FULL, errno.ENOSPC)
        return real_write(descriptor, data)

    def open_file(path, flags, *rest, **options):
        if flags & os.O_CREAT:
            wait()
            fail_if(READ_ONLY, errno.EROFS)
        return real_open(path, flags, *rest, **options)

    def fsync(descriptor):
        wait()
        fail_if(READ_ONLY, errno.EROFS)
        fail_if(FULL, errno.ENOSPC)
        real_fsync(descriptor)

    def mkdir(path, *rest, **options):
        if not os.access(path, os.F_OK):
            fail_if(READ_ONLY, errno.EROFS)
        real_mkdir(path, *rest, **options)

    os.write, os.open, os.fsync, os.mkdir = write, open_file, fsync, mkdir


if __name__ == "__main__":
    install(Path(sys.argv.pop(1)))
    from rtproc.app.cli import main

    main()
