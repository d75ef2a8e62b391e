"""Covariances of the working parameters."""
