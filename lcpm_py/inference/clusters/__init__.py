"""What a fit with a random intercept says about its clusters."""
