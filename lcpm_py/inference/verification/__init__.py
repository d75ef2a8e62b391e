"""A fit checked by independent routes, and the estimates of other programs judged against it."""
