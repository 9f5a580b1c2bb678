"""One reader for each source of a grid. Each returns a Case."""
