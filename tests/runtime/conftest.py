import os

import pytest
from mirror import Mirror

from clickcover.runtime.environment import downloads, sources


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """An empty ClickCover folder, whose only network is this mirror."""
    for name in list(os.environ):
        if name.startswith(("PIP_", "UV_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    with Mirror() as served:
        monkeypatch.setenv("CLICKCOVER_HOME", str(tmp_path / "Zoë's home"))
        monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
        monkeypatch.setenv("PIP_INDEX_URL", f"{served.address}/simple")
        monkeypatch.setenv(sources.PYTHON_MIRROR_VARIABLE, f"{served.address}/pythons")
        monkeypatch.setattr(sources, "PYTORCH_INDEX", f"{served.address}/pytorch/")
        monkeypatch.setattr(downloads, "PAUSES", (0, 0))
        yield served
