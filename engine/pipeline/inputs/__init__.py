"""The rasters that go with an image: heights and further layers."""
