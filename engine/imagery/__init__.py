"""Images, read by windows, with a validity mask and known band roles."""
