"""Predictions, and effects averaged over people."""
