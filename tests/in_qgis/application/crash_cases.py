"""Two halves of one test, each in a QGIS of its own."""

import os
import signal

from rig import BLUE, FOREST, FOREST_TOO, SCENE, WATER, WATER_TOO, user  # noqa: F401


def test_label_and_die(user):
    user.open_image(SCENE / "image.tif")
    user.start()
    (SCENE / "worker").write_text(str(user.session.worker.worker.pid))
    user.add_classes("forest", "water", "unused")
    for key, place in (("1", FOREST), ("1", FOREST_TOO), ("2", WATER)):
        user.key(key)
        user.click(place)
    os.kill(os.getpid(), signal.SIGKILL)


def test_reopen(user):
    user.open_image(SCENE / "image.tif")
    user.start()
    assert [entry.name for entry in user.document.classes] == ["forest", "water", "unused"]
    assert user.document.counts == {"forest": 2, "water": 1} and user.live_colour(WATER_TOO) == BLUE
