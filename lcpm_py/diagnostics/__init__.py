"""Whether a log-link fit can be trusted, and what to report if it cannot."""
