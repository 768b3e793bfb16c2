"""The number type that DINOv2 and SAM run in on a device."""

from ....models import eight_bit
from ...core import devices


def in_eight_bits(device: devices.Device) -> bool:
    return not device.is_gpu and device.half is None and eight_bit.is_available()


def arithmetic(device: str) -> str:
    """The device and the number type, in words. A network's results differ a little between them."""
    resolved = devices.resolve(device)
    return f"{resolved.name}, {'int8' if in_eight_bits(resolved) else resolved.dtype}"
