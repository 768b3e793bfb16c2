"""Reading class maps, also those that other programs made."""
