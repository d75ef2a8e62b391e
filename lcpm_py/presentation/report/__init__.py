"""The report: the results of a study in one file, for Word or a browser."""
