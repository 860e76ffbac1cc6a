"""Error estimators, marking and the adaptive loop."""
