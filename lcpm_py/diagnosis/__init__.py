"""What kind of maximum was found, and the proof of it."""
