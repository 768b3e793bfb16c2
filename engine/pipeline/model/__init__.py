"""A trained model, its file, and its description in words."""
