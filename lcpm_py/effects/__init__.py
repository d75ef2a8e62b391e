"""The risks of an exposure's arms, and the measures and limits that follow from them."""
