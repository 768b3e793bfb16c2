"""The half of the panel's benchmark that runs inside QGIS. Each time ends when the canvas has been painted."""

import random
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial

from ..tools.rigs.panel_user import User, pause, wait


def _milliseconds(user: User, action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    user.canvas.viewport().repaint()
    return 1000 * (time.perf_counter() - started)


def _redrawn(user: User, drawings: int) -> bool:
    return user.drawings > drawings or not user.live.busy


def measure(name: str, image: str, clicks: list[tuple[tuple[float, float], int]]) -> None:
    user = User()
    user.open_image(image)
    first = _milliseconds(user, partial(user.press, user.tab.source.start_button))
    first += _milliseconds(user, partial(wait, lambda: user.session.objects is not None))
    ready = first + _milliseconds(user, partial(wait, lambda: not user.tab.source.starting))
    user.add_classes(*(f"class {code}" for code in range(max(code for _, code in clicks))))
    random.Random(0).shuffle(clicks)
    hovers, labels, redraws, wholes = [], [], [], []
    for place, code in clicks:
        user.key(str(code))
        hovers.append(_milliseconds(user, partial(user.hover, place)))
        drawings = user.drawings
        labels.append(_milliseconds(user, partial(user.click, place)))
        waited = _milliseconds(user, partial(wait, partial(_redrawn, user, drawings)))
        rest = _milliseconds(user, user.settle)
        if user.drawings > drawings:
            redraws.append(labels[-1] + waited)
            wholes.append(redraws[-1] + rest)
        pause(0.1)
    user.session.stop()
    again = _milliseconds(user, user.start)
    mapped = _milliseconds(user, user.settle)
    result = user.tab.result
    result.method.setCurrentText("bobic")
    user.press(result.train_button)
    wait(lambda: len(result.curve.points) > 2)
    cancelled = _milliseconds(user, result.cancel) + _milliseconds(user, partial(wait, lambda: not result.run.running))
    spread = [
        f"{statistics.median(times):.0f} ({statistics.quantiles(times, n=10)[-1]:.0f})"
        for times in (hovers, labels, redraws, wholes)
    ]
    once = [f"{value:.0f}" for value in (first, ready, again, mapped, cancelled)]
    print("| " + " | ".join([f"`{name}`", *spread, *once]) + " |", file=sys.__stdout__)
