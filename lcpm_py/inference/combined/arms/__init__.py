"""The comparison of an exposure's arms, in one data set or pooled over imputations."""
