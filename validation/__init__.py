"""Checks of lcpm_py against published values, independent solvers and peers."""
