"""Classes that the user names in an option: those to square, and groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ....common.classes import LandClass, class_name
from ....common.errors import OptionError


def find_class(name: str, classes: Sequence[LandClass]) -> int | None:
    """The index of the class with this name, in upper or lower case, or else with this code."""
    keys = {str(entry.code): index for index, entry in enumerate(classes)}
    keys |= {entry.name.casefold(): index for index, entry in enumerate(classes)}
    return keys.get((class_name(name) or "").casefold())


def find_classes(text: str, classes: Sequence[LandClass], option: str) -> list[int]:
    """The classes in a list with commas. A name may hold commas itself."""
    parts, found = text.split(","), []
    while parts:
        for count in range(len(parts), 0, -1):
            if (index := find_class(",".join(parts[:count]), classes)) is not None:
                found.append(index)
                break
        else:
            if parts[0].strip():
                raise OptionError(
                    f"The option '{option}' names the class '{parts[0].strip()}', which the map does not have. "
                    f"Choose from: {', '.join(entry.name for entry in classes)}."
                )
        parts = parts[count:]
    return found


@dataclass(frozen=True)
class Grouping:
    """Classes joined into groups. Old class i becomes `classes[targets[i]]`."""

    classes: list[LandClass]
    targets: list[int]

    @classmethod
    def parse(cls, text: str, old: Sequence[LandClass]) -> "Grouping":
        """Read 'green=tree,grass; sealed=road,building'. A group has its first member's code and colour."""
        groups: dict[str, LandClass] = {}
        chosen: dict[int, str] = {}
        for part in filter(str.strip, text.replace("\n", ";").split(";")):
            title, _, listed = part.partition("=")
            name, members = class_name(title), find_classes(listed, old, "groups")
            if not name or not members:
                raise OptionError(f"'{part.strip()}' is not a group. Write groups like green=tree,grass; sealed=road.")
            groups.setdefault(name.casefold(), replace(old[members[0]], name=name))
            for member in members:
                if chosen.setdefault(member, name.casefold()) != name.casefold():
                    raise OptionError(f"The class '{old[member].name}' is in two groups. Keep it in one.")
        keys = [chosen.get(index, entry.name.casefold()) for index, entry in enumerate(old)]
        new = {key: groups.get(key, entry) for key, entry in zip(keys, old, strict=True)}
        return cls(list(new.values()), [list(new).index(key) for key in keys])
