"""Linear algebra on transition tables. Nothing here knows a model."""
