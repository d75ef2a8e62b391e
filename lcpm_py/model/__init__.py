"""Links, likelihoods and parameter spaces, on arrays."""
