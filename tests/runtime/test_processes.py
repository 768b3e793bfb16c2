"""What a worker inherits."""

import subprocess
import sys

from clickcover.runtime.worker import processes


def test_the_worker_keeps_its_bytecode_whatever_the_shell_says(monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    with processes.start(
        [sys.executable, "-c", "import sys; print(sys.dont_write_bytecode)"], stdout=subprocess.PIPE
    ) as child:
        assert child.stdout.read().strip() == b"False"
