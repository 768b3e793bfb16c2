"""The commands that change a document. Each is named for what has happened, so listeners need not guess."""
