"""One module per command, imported only when it runs, so that no command pays for another's libraries."""

import errno
import importlib
import sys
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from ...common.errors import SETUP_ADVICE, OutputError, SetupError, WorkerError
from ...runtime.commands.table import COMMANDS
from .. import reporting

Options = SimpleNamespace
Result = dict[str, Any]


def run(name: str, values: Mapping[str, Any]) -> Result:
    """Run a command, the set-up's proof or a request of the panel in this process."""
    try:
        if name.startswith("panel."):
            return dict(importlib.import_module("..labelling.requests", __name__).answer(name[6:], values))
        if name == "prove":
            return dict(importlib.import_module(".prove", __name__).run())
        from ..outputs import Outputs

        command = COMMANDS[name]
        checked = command.checked(values)
        with Outputs(command, checked) as outputs:
            result = importlib.import_module(f".{name}", __name__).run(Options(**checked), outputs)
        return {**outputs.written, **result, "_seconds": reporting.timings()}
    except ImportError as error:
        raise SetupError(f"The Python {sys.executable} lacks a library ({error}). {SETUP_ADVICE}") from None
    except MemoryError:
        raise WorkerError("Memory ran out. Close other programs, or lower the tile size.") from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EACCES, errno.EROFS, errno.EPERM, errno.EDQUOT):
            raise
        raise OutputError.writing(error.filename or "A file of this run", error) from None
