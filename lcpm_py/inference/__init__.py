"""Covariances, intervals, tests, effects and resampling for a fit."""
