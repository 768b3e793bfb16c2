"""What `make.py` does. None of it ships."""
