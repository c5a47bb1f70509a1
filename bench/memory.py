"""What a process occupies."""

import ctypes
import gc
import os
from pathlib import Path


def resident_bytes(pid: int | None = None) -> int:
    """Of this process by default, after it has given back what it has freed."""
    if pid is None:
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
    pages = Path(f"/proc/{pid or 'self'}/statm").read_text().split()[1]
    return int(pages) * os.sysconf("SC_PAGE_SIZE")
