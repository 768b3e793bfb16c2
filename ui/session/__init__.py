"""The worker, the objects and the live map of the area that is being labelled."""
