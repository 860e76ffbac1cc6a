"""Recovered deflections and moments, and the commuting interpolants."""
