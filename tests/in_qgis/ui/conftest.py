"""The small map that the document's tests work on."""

import pytest
from small_map import close, village_patches, with_map


@pytest.fixture
def village(project, tmp_path):
    document = with_map(tmp_path, village_patches())
    yield document
    close(document)
