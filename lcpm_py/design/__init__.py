"""From the rows, response, weights and survey design to standardised arrays."""
