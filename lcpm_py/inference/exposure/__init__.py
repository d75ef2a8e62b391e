"""The doubly robust effect of one exposure on the risks of an outcome."""
