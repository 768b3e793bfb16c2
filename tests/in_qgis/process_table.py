"""Which processes are alive, from /proc."""

import os
from pathlib import Path


def _status(pid):
    try:
        state, parent = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return "Z", 0
    return state, int(parent)


def alive(pid):
    return _status(pid)[0] != "Z"


def children():
    return [int(name) for name in os.listdir("/proc") if name.isdigit() and _status(name)[1] == os.getpid()]
