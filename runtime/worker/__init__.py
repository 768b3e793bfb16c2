"""The near end of a worker process."""
