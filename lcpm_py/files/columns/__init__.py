"""From the cells of one column to numbers, truth values or levels."""
