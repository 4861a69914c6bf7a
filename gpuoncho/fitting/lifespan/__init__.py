"""Plaisier 1991: the lifespan of the worm, from the decline of infection under vector control."""
