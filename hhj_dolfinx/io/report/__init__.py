"""Self-contained HTML, for the report and for notebooks. Only rank 0's text is complete."""
