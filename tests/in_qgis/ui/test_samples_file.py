"""The sample file, without the panel."""

import shutil
from pathlib import Path

from clickcover.common.classes import LandClass
from clickcover.ui.bridge.tables import open_table
from clickcover.ui.document.class_lists import with_classes
from clickcover.ui.document.samples_file import SamplesFile


def test_reopened_samples_keep_their_extent_when_a_class_is_the_first_change(application, tmp_path):
    path = Path(shutil.copy(Path(__file__).parents[2] / "data" / "format-1-samples.gpkg", tmp_path))
    store = SamplesFile(open_table(path, "samples"), path)
    width = store.layer.extent().width()
    store.write({}, with_classes(store.classes, [LandClass("field", 3, "#c8b464")]))
    assert store.layer.extent().width() == width > 0
