"""Results: their tables, their file and their plot."""
