"""The page of a map's areas."""

from matplotlib.figure import Figure

from ..analysis.summary import Summary
from .page import Html, bar, headlines, named, new_plot, note, number, page, picture, table, tag

_MAX_ZONES = 500  # the table file has them all
_MAX_CHARTED_ZONES = 30


def summary_page(summary: Summary) -> str:
    total = [("hectares mapped", _hectares(summary, summary.areas[0].sum()))] if summary.georeferenced else []
    rows = [
        (named(entry), _hectares(summary, area), bar(share), f"{patches:,}")
        for entry, area, share, patches in zip(
            summary.classes, summary.areas[0], summary.shares[0], summary.patches[0], strict=True
        )
    ]
    return page(
        "Land cover by class",
        note(summary.class_map.name),
        headlines([*total, ("classes", str(len(rows))), ("patches", f"{summary.patches[0].sum():,}")]),
        tag("h2", "Areas"),
        table(("Class", "Hectares", "Share", "Patches"), rows),
        tag("p", picture(_class_chart(summary), "The area of each class")),
        note("These are the areas that the map shows. 'Assess accuracy' estimates the true ones, with intervals."),
        *(_zones(summary) if summary.zones else ()),
        tag("h2", "Map"),
        picture(summary.class_map.picture(), "The map"),
    )


def _hectares(summary: Summary, area: float) -> str:
    """An area as hectares, with four decimals if the map or any zone is under a hectare."""
    return number(area / 10_000 if summary.georeferenced else None, 4 if summary.smallest_total < 10_000 else 2)


def _plain(text: str) -> str:
    """A label shortened and escaped. Matplotlib would read text between dollar signs as a formula."""
    return (text if len(text) <= 32 else text[:31] + "…").replace("$", r"\$")


def _class_chart(summary: Summary) -> Figure:
    figure, axes = new_plot("Hectares" if summary.georeferenced else "Share (%)", "")
    values = summary.areas[0] / 10_000 if summary.georeferenced else 100 * summary.shares[0]
    order = values.argsort()
    classes = [summary.classes[index] for index in order]
    names, colours = [_plain(entry.name) for entry in classes], [entry.colour for entry in classes]
    axes.barh(range(len(order)), values[order], color=colours, tick_label=names, zorder=2)
    axes.grid(False, axis="y")
    figure.set_figheight(0.8 + 0.28 * len(order))
    return figure


def _zone_chart(summary: Summary) -> Figure:
    figure, axes = new_plot("Share of the zone's mapped area (%)", "")
    shares, names = 100 * summary.shares[1:], [_plain(name) for name in summary.zones]
    bars = [
        axes.barh(range(len(names)), width, left=end - width, color=entry.colour, tick_label=names, zorder=2)[0]
        for entry, width, end in zip(summary.classes, shares.T, shares.cumsum(axis=1).T, strict=True)
    ]
    axes.set_xlim(0, 100)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    figure.legend(bars, [_plain(entry.name) for entry in summary.classes], frameon=False, loc="outside right upper")
    figure.set_figheight(0.8 + 0.28 * max(len(names), len(bars)))
    return figure


def _zones(summary: Summary) -> list[Html]:
    shown, header = list(enumerate(summary.zones[:_MAX_ZONES], 1)), ("Zone", *map(named, summary.classes), "Total")
    areas = [(name, *(_hectares(summary, a) for a in (*summary.areas[r], summary.areas[r].sum()))) for r, name in shown]
    patches = [(name, *(f"{n:,}" for n in (*summary.patches[r], summary.patches[r].sum()))) for r, name in shown]
    parts = [tag("h2", "Hectares by zone"), table(header, areas)]
    if len(shown) < len(summary.zones):
        parts.append(note(f"The first {_MAX_ZONES} of {len(summary.zones):,} zones. The table file has them all."))
    if len(shown) <= _MAX_CHARTED_ZONES:
        parts.append(tag("p", picture(_zone_chart(summary), "The classes' shares of each zone")))
    counting = note("A patch counts in every zone that holds a part of it.")
    return [*parts, tag("h2", "Patches by zone"), table(header, patches), counting]
