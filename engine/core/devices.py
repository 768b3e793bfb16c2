"""Which device runs the networks, in which precision, and what to do when its memory runs out."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import torch

from ...common.errors import OptionError, WorkerError
from . import feedback

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Device:
    """`half` is the 16-bit type where this hardware is faster with one."""

    name: str
    description: str
    half: torch.dtype | None = None

    @property
    def dtype(self) -> torch.dtype:
        return self.half or torch.float32

    def autocast(self) -> contextlib.AbstractContextManager[object]:
        return torch.autocast(self.name, self.half) if self.half else contextlib.nullcontext()


@functools.cache
def resolve(name: str) -> Device:
    """The device that 'auto', 'cuda', 'mps' or 'cpu' means on this machine."""
    if name in ("auto", "cuda") and torch.cuda.is_available():
        # Older cards only emulate bfloat16, and those before Volta gain nothing from float16 either.
        generation = torch.cuda.get_device_capability()[0]
        half = torch.bfloat16 if generation >= 8 else torch.float16 if generation == 7 else None
        return Device("cuda", f"{torch.cuda.get_device_name()} (CUDA{', mixed precision' if half else ''})", half)
    if name in ("auto", "mps") and torch.backends.mps.is_available():
        return Device("mps", "Apple GPU (MPS)")
    reason = "no NVIDIA GPU or driver was found" if torch.version.cuda else "this PyTorch has no CUDA"
    if name in ("cuda", "mps"):
        reason = reason if name == "cuda" else "there is no Apple GPU"
        raise OptionError(f"The device '{name}' cannot be used: {reason}. Choose 'auto', or run the set-up again.")
    abilities = torch.cpu.get_capabilities()
    half = torch.bfloat16 if abilities.get("avx512_bf16") or abilities.get("amx_bf16") else None
    why = "as asked" if name == "cpu" else f"because {reason} and there is no Apple GPU"
    return Device("cpu", f"CPU{' with mixed precision' if half else ''}, {why}", half)


def announce(name: str) -> None:
    feedback.device(resolve(name).description)


def shrinking(work: Callable[[int], Answer], batch: int) -> tuple[Answer, int]:
    """Call `work(batch)`, halving the batch whenever memory runs out. Also returns the size that fitted."""
    while True:
        try:
            return work(batch), batch
        except (RuntimeError, MemoryError) as error:
            said = str(error).lower()
            if not (isinstance(error, MemoryError) or "out of memory" in said or "allocate" in said):
                raise
        if batch <= 2:
            raise WorkerError("The device's memory ran out. Close other programs, or choose the device 'cpu'.")
        batch //= 2
        feedback.warn(f"The device's memory ran out, so the batch is now {batch}.")
        if torch.cuda.is_initialized():
            torch.cuda.empty_cache()
