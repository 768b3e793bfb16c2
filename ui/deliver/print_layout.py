"""A print layout of a map, on A4: title, legend, scale bar, north arrow, the table of areas and the accuracy."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis import core
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsPrintLayout,
    QgsProject,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QPointF, QRectF, QSizeF, Qt
from qgis.PyQt.QtGui import QColor, QFont

from ...common.errors import OutputError
from ..bridge.crs import reprojected
from ..widgets.map_texts import accuracy_text, counts_text, shortened
from .areas import Areas

# In millimetres.
_A4, _MARGIN, _TOP, _FOOT = (297, 210), 12, 26, 26
_SIDE_WIDTH, _GAP, _NARROWEST = 86, 7, 70
_ROW, _LEGEND_ROWS, _SCALE_SEGMENT = 5.6, 22, 22
_LINE, _LINE_LETTERS = 4, 46  # of the text beside the map
_NORTH_ARROW = ":/images/north_arrows/layout_default_north_arrow.svg"


@dataclass(frozen=True)
class _Sheet:
    """A page with the map and a column beside it for the rest, centred together."""

    width: float
    height: float
    map: QRectF

    @classmethod
    def around(cls, ground: QgsRectangle) -> _Sheet:
        """Landscape or upright, whichever shows the ground larger."""
        sheets = []
        for width, height in (_A4, _A4[::-1]):
            room = QSizeF(width - 2 * _MARGIN - _GAP - _SIDE_WIDTH, height - _TOP - _FOOT)
            size = QSizeF(ground.width(), ground.height()).scaled(room, Qt.AspectRatioMode.KeepAspectRatio)
            left = _MARGIN + (room.width() - max(size.width(), _NARROWEST)) / 2
            sheets.append(cls(width, height, QRectF(QPointF(left, _TOP), size)))
        return max(sheets, key=lambda sheet: sheet.map.width())

    @property
    def map_right(self) -> float:
        """A narrow map still leaves room for its scale bar."""
        return float(max(self.map.right(), self.map.left() + _NARROWEST))

    def beside(self, top: float, height: float) -> QRectF:
        return QRectF(self.map_right + _GAP, top, _SIDE_WIDTH, height)


def build(
    layer: QgsVectorLayer, title: str, accuracy: Mapping[str, Any] | None, estimated: Sequence[Mapping[str, Any]] = ()
) -> QgsPrintLayout:
    """`accuracy` and `estimated` hold figures of `assess`. A table too large for the page goes on a second."""
    layout, areas = QgsPrintLayout(QgsProject.instance()), Areas.of(layer)
    layout.initializeDefaults()
    layout.undoStack().blockCommands(True)
    crs = _true_to_scale(layer)
    ground = reprojected(QgsGeometry.fromRect(layer.extent()).densifyByCount(8), layer.crs(), crs).boundingBox()
    sheet = _Sheet.around(ground)
    layout.pageCollection().page(0).setPageSize(core.QgsLayoutSize(sheet.width, sheet.height))
    left, across = sheet.map.left(), sheet.width - 2 * sheet.map.left()
    _label(layout, title, QRectF(left, 10, across, 14), 20 if len(title) < across / 4.5 else 12, bold=True)
    view = _map(layout, layer, sheet, crs, ground)
    _scale_and_north(layout, view, sheet)
    top = _TOP + _legend(layout, view, layer, areas, sheet) + 5
    counts = counts_text(areas.counts(), estimated)
    lines = sum(math.ceil(len(line) / _LINE_LETTERS) for line in counts.splitlines())
    counts_height = 9 + _LINE * lines if counts else 0
    top += _table(layout, areas, sheet, top, room=sheet.height - 16 - top - counts_height - (34 if accuracy else 0))
    if counts:
        _label(layout, "Counts", sheet.beside(top, 6), 11, bold=True)
        _label(layout, counts, sheet.beside(top + 6, counts_height - 6), 9)
        top += counts_height
    if accuracy:
        _label(layout, "Accuracy", sheet.beside(top, 6), 11, bold=True)
        _label(layout, accuracy_text(accuracy), sheet.beside(top + 6, 24), 9)
    source = f"Made with ClickCover, {datetime.date.today().isoformat()}. {view.crs().description()}"
    note = _label(layout, source, QRectF(left, sheet.height - 14, across, 5), 7)
    note.setHAlign(Qt.AlignmentFlag.AlignRight)
    layout.undoStack().blockCommands(False)
    return layout


def save_pdf(layout: QgsPrintLayout, path: Path) -> None:
    unfinished, exporter = path.with_name(f".{path.stem}.part.pdf"), core.QgsLayoutExporter(layout)
    try:
        outcome = exporter.exportToPdf(str(unfinished), core.QgsLayoutExporter.PdfExportSettings())
        if outcome != core.QgsLayoutExporter.ExportResult.Success:
            raise OSError("QGIS could not export the layout")
        unfinished.replace(path)
    except OSError as error:
        unfinished.unlink(missing_ok=True)
        raise OutputError.writing(path, error) from None


def _format(size: float, bold: bool = False) -> Any:
    font, text = QFont(), core.QgsTextFormat()
    font.setBold(bold)
    font.setPointSizeF(size)
    text.setFont(font)
    text.setSize(size)
    return text


def _plain(text: str) -> str:
    """Escape a text. Labels and legends would run what stands between [% and %] as an expression."""
    return text.replace("[%", "[% '[' || '%' %]")


def _placed(layout: QgsPrintLayout, item: Any, box: QRectF) -> Any:
    layout.addLayoutItem(item)
    item.attemptSetSceneRect(box)
    return item


def _label(layout: QgsPrintLayout, text: str, box: QRectF, size: float, bold: bool = False) -> Any:
    label = _placed(layout, core.QgsLayoutItemLabel(layout), box)
    label.setText(_plain(text))
    label.setHAlign(Qt.AlignmentFlag.AlignLeft)
    if hasattr(label, "setTextFormat"):  # from QGIS 3.24
        label.setTextFormat(_format(size, bold))
    else:
        label.setFont(_format(size, bold).font())
    return label


def _true_to_scale(layer: QgsVectorLayer) -> QgsCoordinateReferenceSystem:
    """The map's CRS; or its UTM zone if that is in degrees or stretches lengths, as Web Mercator does."""
    crs, box, ruler = layer.crs(), layer.extent(), core.QgsDistanceArea()
    centre = reprojected(QgsGeometry.fromPointXY(box.center()), crs, QgsCoordinateReferenceSystem("EPSG:4326"))
    ruler.setSourceCrs(crs, QgsProject.instance().transformContext())
    if not crs.ellipsoidAcronym() or not ruler.setEllipsoid(crs.ellipsoidAcronym()) or centre.isEmpty():
        return crs
    metres = core.QgsUnitTypes.fromUnitToUnitFactor(crs.mapUnits(), core.QgsUnitTypes.DistanceUnit.DistanceMeters)
    if not crs.isGeographic() and abs(ruler.measureArea(QgsGeometry.fromRect(box)) / box.area() / metres**2 - 1) < 0.02:
        return crs
    place = centre.asPoint()
    return QgsCoordinateReferenceSystem(f"EPSG:{(32601 if place.y() >= 0 else 32701) + int(place.x() + 180) // 6 % 60}")


def _map(
    layout: QgsPrintLayout,
    layer: QgsVectorLayer,
    sheet: _Sheet,
    crs: QgsCoordinateReferenceSystem,
    ground: QgsRectangle,
) -> Any:
    view = _placed(layout, core.QgsLayoutItemMap(layout), sheet.map)
    view.setCrs(crs)
    view.setLayers([layer])
    view.setKeepLayerSet(True)
    view.zoomToExtent(ground)
    layout.setReferenceMap(view)
    return view


def _scale_and_north(layout: QgsPrintLayout, view: Any, sheet: _Sheet) -> None:
    below = sheet.map.bottom() + 2
    arrow = _placed(layout, core.QgsLayoutItemPicture(layout), QRectF(sheet.map_right - 8, below, 8, 9))
    arrow.setPicturePath(_NORTH_ARROW)
    arrow.setLinkedMap(view)
    if view.crs().ellipsoidAcronym():
        arrow.setNorthMode(core.QgsLayoutItemPicture.NorthMode.TrueNorth)
    arrow.setVisibility(view.crs().isValid())
    bar = core.QgsLayoutItemScaleBar(layout)
    layout.addLayoutItem(bar)
    bar.setLinkedMap(view)
    bar.setStyle("Single Box")
    bar.applyDefaultSize(core.QgsUnitTypes.DistanceUnit.DistanceMeters if view.crs().isValid() else bar.guessUnits())
    if not view.crs().isValid():
        bar.setUnitLabel("map units")
    bar.setNumberOfSegmentsLeft(0)
    bar.setNumberOfSegments(4)
    bar.setSegmentSizeMode(core.QgsScaleBarSettings.SegmentSizeMode.SegmentSizeFixed)
    metres = core.QgsUnitTypes.fromUnitToUnitFactor(view.crs().mapUnits(), bar.units())
    segment = min(_SCALE_SEGMENT, (sheet.map_right - sheet.map.left() - 20) / 4)
    longest = view.extent().width() * metres * segment / sheet.map.width()
    power = 10.0 ** math.floor(math.log10(longest))
    bar.setUnitsPerSegment(power * max(step for step in (1, 2, 5) if step * power <= longest))
    bar.setHeight(2)
    bar.setLabelBarSpace(1.5)
    bar.setTextFormat(_format(8))
    bar.resizeToMinimumWidth()
    bar.attemptMove(core.QgsLayoutPoint(sheet.map.left() - 1, below))


def _legend(layout: QgsPrintLayout, view: Any, layer: QgsVectorLayer, areas: Areas, sheet: _Sheet) -> float:
    """Lists the classes that the map holds. Returns its height."""
    legend, parts = core.QgsLayoutItemLegend(layout), core.QgsLegendStyle.Style
    legend.setAutoUpdateModel(False)
    legend.model().rootGroup().removeAllChildren()
    node, held = legend.model().rootGroup().addLayer(layer), {entry.name for entry in areas.classes}
    core.QgsLegendRenderer.setNodeLegendStyle(node, parts.Hidden)
    columns = math.ceil(len(held) / _LEGEND_ROWS) or 1
    room = 44 // columns
    if layer.renderer() and layer.renderer().type() == "categorizedSymbol":
        shown = {at: entry for at, entry in enumerate(layer.renderer().categories()) if str(entry.value()) in held}
        core.QgsMapLayerLegendUtils.setLegendNodeOrder(node, list(shown))
        for at, category in shown.items():
            core.QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, at, _plain(shortened(category.label(), room)))
        legend.model().refreshLayerLegend(node)
    legend.setTitle("Legend")
    for part, look in ((parts.Title, _format(11, bold=True)), (parts.SymbolLabel, _format(9 if columns == 1 else 6))):
        if hasattr(legend.rstyle(part), "setTextFormat"):  # from QGIS 3.30
            legend.rstyle(part).setTextFormat(look)
        else:
            legend.setStyleFont(part, look.font())
    legend.setColumnCount(columns)
    legend.setSplitLayer(True)
    legend.setBoxSpace(0)
    legend.setSymbolHeight(3.5)
    legend.setStyleMargin(parts.Symbol, core.QgsLegendStyle.Side.Top, _ROW - 3.8)
    legend.setLinkedMap(view)
    height = 8 + _ROW * math.ceil(len(held) / columns)
    _placed(layout, legend, sheet.beside(_TOP, height))
    return height


def _table(layout: QgsPrintLayout, areas: Areas, sheet: _Sheet, top: float, room: float) -> float:
    """Returns the height that it takes on the first page."""
    rows, table = areas.table(), core.QgsLayoutItemManualTable.create(layout)
    height = _ROW * len(rows) + 3
    worded = rows[0][-1] == "Number"  # as in "84 buildings"
    fits = height < room and all(len(row[0]) <= (14 if worded else 20) and len(row[-1]) <= 16 for row in rows)
    cells = [[core.QgsTableCell(shortened(text, 60)) for text in row] for row in rows]
    for number, row in enumerate(cells):
        for column, cell in enumerate(row):
            cell.setTextFormat(_format(8, bold=number in (0, len(rows) - 1)))
            cell.setHorizontalAlignment(Qt.AlignmentFlag.AlignRight if column else Qt.AlignmentFlag.AlignLeft)
    layout.addMultiFrame(table)
    table.setContentTextFormat(_format(8))
    table.setTableContents(cells)
    widths = ([23, 16, 12, 26] if fits else [60, 18, 13, 56]) if worded else [30 if fits else 100, 18, 13, 16]
    table.setColumnWidths(widths)
    table.setVerticalGrid(False)
    table.setGridStrokeWidth(0.15)
    table.setGridColor(QColor("#999999"))
    frame = core.QgsLayoutFrame(layout, table)
    if fits:
        frame.attemptSetSceneRect(sheet.beside(top, height))
    else:
        layout.pageCollection().extendByNewPage()
        frame.attemptResize(core.QgsLayoutSize(160, sheet.height - 2 * _MARGIN))
        frame.attemptMove(core.QgsLayoutPoint(_MARGIN, _MARGIN), page=1)
    table.addFrame(frame)
    if not fits:
        table.setResizeMode(core.QgsLayoutMultiFrame.ResizeMode.RepeatUntilFinished)
    return height + 2 if fits else 0
