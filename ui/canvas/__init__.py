"""Map tools, highlights, and the overlay that shows the live map."""
