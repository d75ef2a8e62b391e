"""Minimisation under linear inequalities, and two independent routes to the same answer."""
