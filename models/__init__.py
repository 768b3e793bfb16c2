"""The networks. Private; imports torch and nothing else of ClickCover."""
