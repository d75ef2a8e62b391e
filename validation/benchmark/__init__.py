"""Time lcpm_py beside its peers: `python -m validation.benchmark --help`."""
