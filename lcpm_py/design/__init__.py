"""From a table and a formula to standardised arrays."""
