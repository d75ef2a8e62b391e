"""The effect of an exposure in words, and as a summary, a table and plots."""
