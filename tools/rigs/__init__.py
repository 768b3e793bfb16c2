"""Running the tests, and driving a real QGIS for tests and pictures."""
