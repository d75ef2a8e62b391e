"""The command `lcpm fit`."""
