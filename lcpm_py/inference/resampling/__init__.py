"""The bootstrap, and simulation from a fit."""
