"""The locks: for each platform, every file that a set-up may fetch, with its size and hash.

A line holds the Python versions and PyTorch builds that need the file, its bytes, its SHA-256 and its name.
`make.py lock` writes them. Only a wheel of PyTorch's own index may have "-" for a hash.
"""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Callable
from urllib.parse import unquote

from ...common import digests
from ...common.folders import ROOT

FOLDER = ROOT / "resources" / "locks"
FETCHED_PYTHON = "3.12"  # the version that the set-up fetches
# The libraries that only DINOv2 and SAM need. Environments and bundles from before ClickCover 1.2 do not have them.
_TRANSFORMERS = re.compile(
    "annotated-(doc|types)|anyio|h11|hf-xet|httpcore2|httpx2|huggingface-hub|idna|kernels|markdown-it-py|mdurl|"
    "pydantic|pydantic-core|pygments|pyyaml|regex|rich|shellingham|tokenizers|tomlkit|transformers|truststore|typer|"
    "typing-inspection"
)


@dataclass(frozen=True)
class LockedFile:
    """A file with a pinned hash. Any index may serve a wheel. A Python's archive and weights have an `address`."""

    name: str
    size: int
    sha256: str
    address: str = ""
    gpu_only: bool = False
    digest: Callable[[Path], str] = field(default=digests.of_file, compare=False)  # computes what `sha256` pins

    @property
    def package(self) -> str:
        return normalised(self.name.split("-")[0])

    @property
    def version(self) -> str:
        return self.name.split("-")[1]


@dataclass(frozen=True)
class Target:
    """One environment that the locks describe."""

    platform: str
    python: str
    build: str
    with_transformers: bool = True

    def without_transformers(self) -> Target:
        """The smaller environment, in which everything works but DINOv2 and SAM."""
        return replace(self, with_transformers=False)

    def files(self) -> list[LockedFile]:
        found = []
        for pythons, builds, size, sha256, name in _rows(self.platform):
            if self.python in pythons.split(",") and self.build in builds.split(","):
                found.append(
                    LockedFile(
                        unquote(name.rsplit("/", 1)[-1]),
                        int(size.lstrip("~")),
                        sha256.strip("-"),
                        name if "/" in name else "",
                        "cpu" not in builds,
                    )
                )
        return [file for file in found if self.with_transformers or not _TRANSFORMERS.fullmatch(file.package)]

    def libraries(self) -> list[LockedFile]:
        """The files that go into the environment, without the tools that make it."""
        return [file for file in self.files() if file.package not in ("uv", "cpython")]

    def tool(self, package: str) -> LockedFile:
        return next(file for file in self.files() if file.package == package)

    def digest(self) -> str:
        """A hash of the libraries' file names, which tells whether an environment is up to date."""
        return hashlib.sha256(" ".join(file.name for file in self.libraries()).encode()).hexdigest()


def pythons(platform: str) -> set[str]:
    return {version for row in _rows(platform) for version in row[0].split(",")}


def builds(platform: str) -> set[str]:
    return {build for row in _rows(platform) for build in row[1].split(",")}


def normalised(package: str) -> str:
    return re.sub(r"[-_.]+", "-", package).lower()


def _rows(platform: str) -> list[list[str]]:
    lines = (FOLDER / f"{platform}.txt").read_text(encoding="utf-8").splitlines()
    return [line.split() for line in lines if line and not line.startswith("#")]
