"""What each band of an image shows."""

import re
from collections.abc import Sequence

import numpy as np

from ...common.errors import ImageError
from .arrays import Pixels

RED, GREEN, BLUE, NIR, GRAY, HEIGHT, OTHER = "red", "green", "blue", "nir", "gray", "height", "other"
ALPHA, SKIP = "alpha", "skip"
ROLES = (RED, GREEN, BLUE, NIR, GRAY, HEIGHT, OTHER)

_WORDS = (
    (OTHER, r"other|red ?edge|re|swir\d?|coastal|yellow|thermal"),
    (NIR, r"n|nir\d?|near ?infra ?red|near ?ir|infra ?red|ir"),
    (RED, "r|red"),
    (GREEN, "g|green"),
    (BLUE, "b|blue"),
    (HEIGHT, "h|height|elevation|n?dsm|dem|dtm|chm"),
    (GRAY, "gr[ae]y|pan|panchromatic"),
    (ALPHA, "a|alpha"),
    (SKIP, "skip"),
)
_KEY_BANDS = 6


def role_named(text: str | None) -> str | None:
    """The role that a band's description or tag names. A single letter counts only when it is the whole text."""
    words = " ".join(re.findall(r"[^\W_]+", (text or "").casefold()))
    for role, pattern in _WORDS:
        if any(len(found[0]) > 2 or found[0] == words for found in re.finditer(rf"\b({pattern})\b", words)):
            return role
    return None


def parse_roles(text: str, count: int, image: str) -> list[str]:
    """The user's own list of roles, one for each of `count` bands."""
    words = [word for word in re.split(r"[,;]" if re.search("[,;]", text) else r"\s+", text) if word.strip()]
    roles = [role for word in words if (role := role_named(word))]
    if len(roles) != len(words) or len(words) != count or set(roles) <= {ALPHA, SKIP}:
        raise ImageError(
            f"The band roles '{text}' do not fit {image}, which has {count} bands. "
            f"Give one per band, out of {', '.join((*ROLES, ALPHA, SKIP))}."
        )
    return _without_repeats(roles)


def complete_roles(named: Sequence[str | None], eight_bit: bool) -> tuple[list[str], bool]:
    """Give the bands that the file leaves unnamed their usual roles. Also returns whether anything was assumed."""
    shown = [index for index, role in enumerate(named) if role not in (ALPHA, SKIP, HEIGHT)]
    known = [named[index] for index in shown]
    if not any(known):
        # Satellite products run from short waves to long; aerial photographs start with red.
        four = [RED, GREEN, BLUE, NIR] if eight_bit else [BLUE, GREEN, RED, NIR]
        usual = {1: [GRAY], 3: [RED, GREEN, BLUE], 4: four}.get(len(shown), [OTHER] * len(shown))
    else:
        lone_fourth = len(known) == 4 and set(known) == {RED, GREEN, BLUE, None}
        usual = [role or (NIR if lone_fourth else OTHER) for role in known]
    filled = dict(zip(shown, usual, strict=True))
    roles = [filled.get(index) or role or OTHER for index, role in enumerate(named)]
    return _without_repeats(roles), len(shown) > 1 and None in known


def _without_repeats(roles: list[str]) -> list[str]:
    return [OTHER if role in roles[:index] and role not in (ALPHA, SKIP) else role for index, role in enumerate(roles)]


def colour_bands(roles: Sequence[str]) -> list[int]:
    """The three bands that look most like a photograph: red, green and blue, or else false colour or grey."""
    for wanted in ((RED, GREEN, BLUE), (NIR, RED, GREEN)):
        if set(wanted) <= set(roles):
            return [roles.index(role) for role in wanted]
    shown = [index for index, role in enumerate(roles) if role != HEIGHT] or [0]
    return [shown[(len(shown) * sixth) // 6] for sixth in (5, 3, 1)]


def false_colour_bands(roles: Sequence[str]) -> list[int] | None:
    """Near infrared, red and green, where the image has them."""
    return [roles.index(role) for role in (NIR, RED, GREEN)] if {NIR, RED, GREEN} <= set(roles) else None


def key_bands(roles: Sequence[str], limit: int = _KEY_BANDS) -> list[int]:
    """At most `limit` bands to represent the image: the named ones, then others evenly spaced."""
    named = [index for index, role in enumerate(roles) if role != OTHER][:limit]
    others = [index for index, role in enumerate(roles) if role == OTHER]
    room = min(limit - len(named), len(others))
    return sorted(named + [others[(2 * step + 1) * len(others) // (2 * room)] for step in range(room)])


def in_words(roles: Sequence[str]) -> str:
    if len(roles) > 12:
        return f"{len(roles)} bands ({', '.join(role for role in roles if role != OTHER) or 'none named'})"
    return f"{len(roles)} band{'' if len(roles) == 1 else 's'} ({', '.join(roles)})"


def select_bands(pixels: Pixels, chosen: Sequence[int]) -> Pixels:
    return pixels if list(chosen) == list(range(pixels.shape[2])) else np.ascontiguousarray(pixels[..., chosen])
