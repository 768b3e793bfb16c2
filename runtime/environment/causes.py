"""Remedies for the operating system's error messages."""

from __future__ import annotations

import re

ELSEWHERE = "set the variable CLICKCOVER_HOME to"
LAST_RESORT = "Set up again. If that fails too, press Copy Diagnosis in the set-up and send it with your report."
PATH_TOO_LONG = f"A path is too long for Windows: {ELSEWHERE} a short one, such as C:\\ClickCover."
VISUAL_CPP = (
    "A library cannot be loaded, most often because Microsoft's Visual C++ runtime is missing or old. Set up "
    "again, which brings it along, or install https://aka.ms/vs/17/release/vc_redist.x64.exe."
)

# Windows writes its messages in the user's language, so the patterns match the error numbers.
_REMEDIES = (
    (
        r"(WinError|os error) (112|39)\b|(Errno|os error) (28|122)\b|No space left",
        f"The disk is full: free some space, or {ELSEWHERE} a folder on another disk.",
    ),
    (r"(WinError|os error) 206\b|name too long|extension is too long", PATH_TOO_LONG),
    (
        r"(WinError|os error) (32|33|1224)\b",
        "Another program holds the file. Close other QGIS windows, wait for the virus scanner, and set up again.",
    ),
    (
        r"(WinError|os error) (225|1260|4551)\b|Application Control",
        f"A virus scanner or a policy blocks the program. Ask your administrator, or {ELSEWHERE} an allowed folder.",
    ),
    (r"WinError (1114|126)\b|DLL load failed", VISUAL_CPP),
    (
        r"(WinError|os error) 5\b|(Errno|os error) (13|30)\b",
        f"Access was refused. Close programs that may hold the file, or {ELSEWHERE} a folder of your own.",
    ),
)


def remedy(said: str) -> str:
    """The cause and the remedy, if they are known."""
    return next((text for pattern, text in _REMEDIES if re.search(pattern, said)), "")
