"""Read-only access to the user's table, and the checks and conversions of its columns."""
