"""Tables for a paper: their words and numbers, their layout, and the formats they save to."""
