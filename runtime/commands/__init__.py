"""The one table of commands and options, which serves Processing, the command line and Python."""
