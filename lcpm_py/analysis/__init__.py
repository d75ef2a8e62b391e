"""One fit or effect, or several pooled, and the questions put to it."""
