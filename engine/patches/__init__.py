"""Where a network looks at an object, how the patches are cut, and how their answers are joined."""
