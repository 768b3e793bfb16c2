"""From a model to classified tiles, and from those to a map."""
