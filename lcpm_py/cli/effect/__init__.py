"""The command `lcpm effect`."""
