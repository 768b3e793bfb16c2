"""DINOv2 in the panel: labelling does not wait for it, and Make map uses its work again."""

import os
import signal

import pytest
from rig import BLUE, FOREST, GREEN, WATER, user  # noqa: F401

from clickcover.common import weights
from clickcover.tools.rigs.panel_user import wait
from clickcover.ui.bridge import settings


@pytest.fixture
def automatic(user, tmp_path, monkeypatch):
    monkeypatch.delenv("CLICKCOVER_ENCODER", raising=False)
    monkeypatch.setenv("CLICKCOVER_CACHE", str(tmp_path / "cache"))
    user.open_image(tmp_path / "work" / "image.tif")
    return user


def label_two_classes(user):
    user.add_classes("forest", "water")
    for key, place in (("1", FOREST), ("2", WATER)):
        user.key(key)
        user.click(place)
    assert (user.live_colour(FOREST), user.live_colour(WATER)) == (GREEN, BLUE)


def test_the_live_map_does_not_wait_for_dinov2_and_is_drawn_again_with_it(automatic, tmp_path):
    if not weights.is_present("dinov2"):
        pytest.skip("The set-up has not fetched DINOv2.")
    user, encoder = automatic, automatic.session.encoder
    user.start()
    wait(user.tab.advice.encoding.isVisible)
    os.kill(background := encoder.worker.worker.pid, signal.SIGSTOP)
    try:
        label_two_classes(user)
        assert user.tab.advice.encoding.text() == "Improving the live map with DINOv2: 0%."
        assert user.tab.advice.encoding.toolTip().startswith("Encoder: dinov2, because")
        assert os.getpriority(os.PRIO_PROCESS, background) > os.getpriority(os.PRIO_PROCESS, 0)
    finally:
        os.kill(background, signal.SIGCONT)
    before = user.live.overlay.picture.image.copy()
    wait(lambda: not encoder.busy)
    wait(lambda: user.live.overlay.picture.image != before)
    assert user.tab.advice.encoding.isHidden() and encoder.worker.worker is None
    tokens = {path: path.stat().st_ino for path in (tmp_path / "cache").rglob("*.tokens")}
    for path in tokens:
        os.utime(path, (1, 1))
    user.make_map()
    assert tokens and tokens == {path: path.stat().st_ino for path in (tmp_path / "cache").rglob("*.tokens")}
    assert all(path.stat().st_mtime > 1 for path in tokens)  # Make map has read them.
    user.start()
    user.settle()
    assert not encoder.busy


def test_without_the_weights_the_panel_says_so_and_goes_on(automatic, tmp_path, monkeypatch):
    monkeypatch.setenv("CLICKCOVER_PYTHON", str(settings.worker_python()))
    monkeypatch.setenv("CLICKCOVER_HOME", str(tmp_path / "home"))
    monkeypatch.delenv(weights.FOLDER_VARIABLE, raising=False)
    automatic.start()
    label_two_classes(automatic)
    wait(lambda: not automatic.session.encoder.busy)
    text = automatic.tab.advice.encoding.text()
    assert text.startswith("Only the light encoder is used") and "download --models dinov2" in text
