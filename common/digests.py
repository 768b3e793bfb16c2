"""SHA-256 digests of a file, and of the tensors in a safetensors file."""

from __future__ import annotations

import hashlib
import json
import re
from pathlib import Path

_BLOCK = 1 << 18
_MAX_TENSOR_FILE_BYTES = 100e6


def of_file(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            digest.update(block)
    return digest.hexdigest()


def of_tensors(path: Path, pattern: str) -> str:
    """The digest of the names, types, shapes and values of the tensors whose names match `pattern`.

    Their order in the file, other tensors and metadata do not change it. It is empty for any other kind of file.
    """
    if path.stat().st_size > _MAX_TENSOR_FILE_BYTES:
        return ""
    content, digest = path.read_bytes(), hashlib.sha256()
    # The format is the header's length in 8 bytes, the header in JSON, and then the values.
    header_end = 8 + int.from_bytes(content[:8], "little")
    try:
        for name, tensor in sorted(json.loads(content[8:header_end]).items()):
            if re.fullmatch(pattern, name):
                start, end = tensor["data_offsets"]
                digest.update(f"{name} {tensor['dtype']} {tensor['shape']}\n".encode())
                digest.update(content[header_end + start : header_end + end])
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return ""
    return digest.hexdigest()
