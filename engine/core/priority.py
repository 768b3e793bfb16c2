"""Making this process yield to all others, for work that nobody waits for."""

import contextlib
import ctypes
import functools
import os
import sys
from pathlib import Path

from .threads import cores

_NICENESS = 15
_IDLE_PRIORITY_CLASS = 0x40


@functools.cache
def lower_priority() -> None:
    """Call it before torch is imported. It cannot be undone. One core is left to the other processes."""
    os.environ.setdefault("OMP_NUM_THREADS", str(max(cores() - 1, 1)))
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetPriorityClass(ctypes.c_void_p(-1), _IDLE_PRIORITY_CLASS)  # -1 is this process
    else:
        with contextlib.suppress(OSError):
            os.nice(_NICENESS)
            # Linux first shares the processor between sessions, and each worker is a session of its own.
            if sys.platform == "linux" and os.getsid(0) == os.getpid():
                Path("/proc/self/autogroup").write_text(str(_NICENESS), encoding="ascii")
