"""Which rows and columns of a file make up the table."""
