"""The effect of an exposure as a summary, a table, plots and JSON."""
