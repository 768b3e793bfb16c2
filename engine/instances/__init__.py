"""Finding single things, such as houses and trees, from a few examples. Arrays in, arrays out."""
