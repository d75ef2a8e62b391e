"""Intervals, ratios and matrices for the parameters."""
