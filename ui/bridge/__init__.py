"""QGIS layers to files and back, reprojection, styles and profile settings. The algorithms use it too."""
