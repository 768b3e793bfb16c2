"""What QGIS and the worker both need: errors, classes, text tables, paths and folders. Standard library only."""
