"""The certified maximum: its proof, its existence and uniqueness, and its boundary."""
