"""The estimates of an analysis, term by term and at chosen values of its variables."""
