"""`make.py demo`: segment, train, make a finished map with counted houses, and assess through `qgis_process`."""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

from ...common import errors, weights
from ...common.counts import number_of
from ...common.errors import ClickCoverError
from ...runtime.worker import processes
from ..building import packaging
from ..host import qgis_programs, system

_FOR_COUNTING = ("dinov2", "sam")


def run(image: Path | None, samples: Path | None, field: str, folder: Path) -> None:
    for path in filter(None, (image, samples)):
        if not (samples and path.exists()):
            raise ClickCoverError(
                f"{path} does not exist. Check the path." if samples else "Give the samples after the image."
            )
    system.ensure_packages(system.QGIS_PACKAGES)
    in_qgis = qgis_programs.qgis_python()
    os.environ[errors.PYTHON_VARIABLE] = str(system.ensure_python(update=True))
    system.ensure_weights(*(["dinov2"] if samples else _FOR_COUNTING))
    counted = {"COUNT": "building"} if not samples and all(map(weights.is_present, _FOR_COUNTING)) else {}
    folder.mkdir(parents=True, exist_ok=True)
    if image and samples:
        image, samples = image.resolve(), samples.resolve()
        reference = {"REFERENCE": samples, "FIELD": field, "SAMPLES": samples}
    elif system.run_module("tools.demo.demo_scene", folder) == 0:
        image, samples, reference = folder / "image.tif", folder / "clicks.gpkg", {"REFERENCE": folder / "truth.tif"}
    else:
        raise ClickCoverError(f"The scene could not be written in {folder}. Choose another with --folder.")
    with tempfile.TemporaryDirectory() as name:
        home, model, result = Path(name), folder / "model.ccmodel", folder / "map.gpkg"
        packaging.install(str(qgis_programs.profile_in(home)))
        _step(home, "segment", INPUT=image, OUTPUT=folder / "objects.gpkg")
        trained = _step(
            home,
            "train",
            INPUT=image,
            SAMPLES=samples,
            FIELD=field,
            METHOD="tuned",
            MODEL=model,
            REPORT=folder / "training.html",
            **counted,
        )
        squared = {} if "SAMPLES" in reference else {"SQUARE": "building"}
        _step(home, "classify", INPUT=image, MODEL=model, FINISH="true", OUTPUT=result, **squared, **counted)
        assessed = _step(home, "assess", INPUT=result, REPORT=folder / "accuracy.html", **reference)
        if counted:
            files = {"REPORT": folder / "count.html", "FIGURES": home / "count.json"}
            _step(home, "assess", INPUT=result, REFERENCE=folder / "houses.gpkg", **files)
            houses = json.loads(files["FIGURES"].read_text(encoding="utf-8"))["instances"][0]
        subprocess.run(
            [in_qgis, processes.LAUNCHER, "tools.demo.project", image, folder],
            env=qgis_programs.variables(home),
            check=True,
        )
    if "SAMPLES" not in reference:
        print(f"Overall accuracy against the scene's true classes: {assessed['OA']:.1%}")
        print(
            f"Counted {number_of(houses['mapped'], 'house')} from {houses['examples']} examples. "
            f"The scene has {houses['reference']}: see count.html."
            if counted
            else "The houses were not counted, because the pretrained models for that could not be downloaded."
        )
    else:
        print("accuracy.html checks the map against its training samples, so its figures are too high.")
        print(
            f"Cross-validated accuracy: {trained['ACCURACY']:.1%}"
            if trained.get("ACCURACY")
            else "There are too few samples to cross-validate."
        )
    print(f"In {folder}: map.png, map.pdf, project.qgz, map.gpkg, accuracy.html and training.html")


def _step(home: Path, name: str, **parameters: object) -> dict[str, Any]:
    duration = " (a minute or two)" if name == "train" else ""
    print(f"qgis_process run clickcover:{name}{duration} ...", end="", flush=True)
    started = time.monotonic()
    results = qgis_programs.qgis_process(home, f"clickcover:{name}", parameters)
    print(f" {time.monotonic() - started:.0f} s")
    return results
