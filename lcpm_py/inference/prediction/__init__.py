"""What one fit predicts, for rows and for the clusters of a random intercept."""
