"""The command `lcpm verify`."""
