"""Where a locked file can be had: pip's folders of links, its indexes, and then PyTorch's."""

from __future__ import annotations

import gzip
import html
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urldefrag, urljoin, urlsplit
from urllib.request import url2pathname

from . import pip_settings
from .lock import LockedFile
from .network import Network, NetworkError

PYTORCH_INDEX = "https://download.pytorch.org/whl/"
PYTHON_MIRROR_VARIABLE = "UV_PYTHON_INSTALL_MIRROR"
_HEADERS = {"Accept": "application/vnd.pypi.simple.v1+json, text/html;q=0.5", "Accept-Encoding": "gzip"}


@dataclass(frozen=True)
class Link:
    """A file's address, with the hash and the size that its index states, if any."""

    address: str
    sha256: str = ""
    size: int = 0


class Sources:
    def __init__(self, network: Network) -> None:
        self.network, pip = network, network.pip
        self._folders = [_as_address(place) for place in _places(pip.get("find-links", ""))]
        self._offline = pip.get("no-index", "").lower() in ("1", "true", "yes", "on")
        indexes = [*pip.get("extra-index-url", "").split(), pip.get("index-url") or pip_settings.default_index()]
        self._indexes = [] if self._offline else [_as_address(index).rstrip("/") for index in indexes if index]
        self._read: dict[str, dict[str, Link]] = {}

    def pages(self, package: str, version: str) -> list[str]:
        """The pages that may list a package's wheels, those of the user's configuration first."""
        pages = [*self._folders, *(f"{index}/{package}/" for index in self._indexes)]
        if package == "torch" and "+" in version and not self._offline:
            pages.append(f"{PYTORCH_INDEX}{version.partition('+')[2]}/torch/")
        return pages

    def places(self, file: LockedFile) -> Iterator[str | Link]:
        """The pages that may list the file. For a Python's archive, its direct link comes last."""
        if not file.address:
            yield from self.pages(file.package, file.version)
            return
        yield from self._folders
        mirror = os.environ.get(PYTHON_MIRROR_VARIABLE)
        if mirror:
            yield Link("/".join([_as_address(mirror).rstrip("/"), *file.address.split("/")[-2:]]))
        elif not self._offline:
            yield Link(file.address)

    def links(self, page: str) -> dict[str, Link]:
        """What a page or a folder lists, by file name. One that does not exist lists nothing."""
        if page not in self._read:
            try:
                self._read[page] = self._links(page)
            except NetworkError as error:
                if error.status not in (404, 410):
                    raise
                self._read[page] = {}
        return self._read[page]

    def _links(self, page: str) -> dict[str, Link]:
        path = local_path(page)
        if path and (path / "index.html").is_file():
            page = (path / "index.html").as_uri()
        elif path and not path.is_file():
            return {file.name: Link(file.as_uri()) for file in path.glob("*")}
        with self.network.explained(page), self.network.open(page, _HEADERS) as answer:
            body = answer.read()
            if answer.headers.get("Content-Encoding") == "gzip":
                body = gzip.decompress(body)
            return parse_page(body.decode("utf-8", "replace"), answer.url if path is None else page)


def parse_page(text: str, address: str) -> dict[str, Link]:
    """A page of a simple index, in JSON (PEP 691) or HTML (PEP 503)."""
    if text.lstrip().startswith("{"):
        return {
            file["filename"]: Link(urljoin(address, file["url"]), file["hashes"].get("sha256", ""), file.get("size", 0))
            for file in json.loads(text).get("files", ())
        }
    links = {}
    for _, target in re.findall(r"""<a\s[^>]*?href=(["'])(.*?)\1""", text, re.IGNORECASE):
        link, fragment = urldefrag(urljoin(address, html.unescape(target)))
        name = unquote(urlsplit(link).path.rsplit("/", 1)[-1])
        links[name] = Link(link, fragment[7:] if fragment.startswith("sha256=") else "")
    return links


def local_path(address: str) -> Path | None:
    parts = urlsplit(address)
    if parts.scheme != "file":
        return None
    return Path(url2pathname(parts.path if parts.netloc in ("", "localhost") else f"//{parts.netloc}{parts.path}"))


def _places(value: str) -> list[str]:
    return [value] if os.path.isdir(value) else value.split()


def _as_address(place: str) -> str:
    return place if re.match(r"(https?|file):", place) else Path(place).expanduser().resolve().as_uri()
