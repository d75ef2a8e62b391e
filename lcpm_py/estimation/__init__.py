"""From model data to a certified, frozen fit."""
