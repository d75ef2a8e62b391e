"""One fit or effect, or several pooled over imputations."""
