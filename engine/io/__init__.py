"""Reading and writing: rasters, vector layers, model files, weights, and outputs that appear whole."""
