"""The arms' risks as a fit's predictions, averaged over a population."""
