"""Threads for blocks of rows, and workers for long loops."""
