"""An image as an XYZ layer, served from files."""

from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsProject, QgsRasterLayer


def web_layer(image, folder):
    """The layer, and the image's extent in its CRS."""
    layer, side = QgsRasterLayer(str(image)), 2 * 20037508.342789244 / 2**17
    to_mercator = QgsCoordinateTransform(layer.crs(), QgsCoordinateReferenceSystem("EPSG:3857"), QgsProject.instance())
    box = to_mercator.transformBoundingBox(layer.extent())
    for x in range(int(box.xMinimum() // side), int(box.xMaximum() // side) + 1):
        for y in range(int(box.yMinimum() // side), int(box.yMaximum() // side) + 1):
            bounds = (x * side, y * side, (x + 1) * side, (y + 1) * side)
            tile = gdal.Warp(
                "", str(image), format="MEM", dstSRS="EPSG:3857", outputBounds=bounds, width=256, height=256
            )
            gdal.Translate(str(folder / f"17-{x + 2**16}-{2**16 - 1 - y}.png"), tile, bandList=[1, 2, 3])
    source = f"type=xyz&url={folder.as_uri()}/%7Bz%7D-%7Bx%7D-%7By%7D.png&zmin=17&zmax=17"
    return QgsRasterLayer(source, "tiles", "wms"), box
