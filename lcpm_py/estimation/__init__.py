"""From a design to a certified, frozen fit."""
