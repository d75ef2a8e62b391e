"""Wald, likelihood-ratio and score tests, and tests of fit."""
