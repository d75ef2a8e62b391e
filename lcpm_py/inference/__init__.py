"""Covariances, intervals, tests, predictions and resampling for one fit."""
