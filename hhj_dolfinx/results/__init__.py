"""A solution and what is read off it."""
