"""What combines estimates or fits: pooling, subgroups, interaction and E-values."""
