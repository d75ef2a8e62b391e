"""Formats that declare the types of their columns."""
