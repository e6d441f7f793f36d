"""Cache files that begin with a hash of their name and content, so that damage is never read.

A power cut can leave a file short, or with a block of zeros in it. Machine code in that state
loads without complaint and crashes when it is called.
"""

import contextlib
import hashlib
import os
from pathlib import Path

_HASH_BYTES = hashlib.sha256().digest_size


def read_checked(path: Path) -> bytes | None:
    """None if the file is absent, unreadable or damaged."""
    try:
        with path.open("rb") as file:
            stated, content = file.read(_HASH_BYTES), file.read()
    except OSError:
        return None
    return content if stated == _hash(path, content) else None


def write_checked(path: Path, content: bytes) -> None:
    """Several processes may write at once. A read-only or full disk only costs time."""
    draft = path.with_name(f".{os.urandom(8).hex()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_hash(path, content) + content)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()


def _hash(path: Path, content: bytes) -> bytes:
    digest = hashlib.sha256(os.fsencode(path.name))
    digest.update(content)
    return digest.digest()
