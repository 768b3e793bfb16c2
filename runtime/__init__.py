"""What both processes share: options, the private environment and the worker client. Private; standard library only."""
