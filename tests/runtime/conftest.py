import hashlib
import os
import random
from dataclasses import replace

import pytest
from mirror import Mirror, hub_path

from clickcover.common import weights
from clickcover.runtime.environment import downloads, sources


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """An empty ClickCover folder, whose only network is this mirror."""
    for name in list(os.environ):
        if name.startswith(("PIP_", "UV_", "HF_", weights.FOLDER_VARIABLE)) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    with Mirror() as served:
        monkeypatch.setenv("CLICKCOVER_HOME", str(tmp_path / "Zoë's home"))
        monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
        monkeypatch.setenv("PIP_INDEX_URL", f"{served.address}/simple")
        monkeypatch.setenv(sources.PYTHON_MIRROR_VARIABLE, f"{served.address}/pythons")
        monkeypatch.setenv("HF_ENDPOINT", f"{served.address}/")
        monkeypatch.setitem(
            weights.MODELS, "googlenet", replace(weights.MODELS["googlenet"], repository=served.address)
        )
        monkeypatch.setattr(sources, "PYTORCH_INDEX", f"{served.address}/pytorch/")
        monkeypatch.setattr(downloads, "PAUSES", (0, 0))
        yield served


@pytest.fixture
def small_models(mirror, monkeypatch):
    """Pin small files in place of each model's, and serve them. Returns their contents by model and file name."""
    contents = {}
    for name, model in weights.MODELS.items():
        contents[name] = {
            file.name: random.Random(name + file.name).randbytes(min(file.size, 600_000)) for file in model.files
        }
        files = []
        for file_name, content in contents[name].items():
            mirror.files[hub_path(model, file_name) if model.revision else file_name] = content
            files.append(weights.WeightsFile(file_name, len(content), hashlib.sha256(content).hexdigest()))
        monkeypatch.setitem(weights.MODELS, name, replace(model, files=tuple(files)))
    return contents
