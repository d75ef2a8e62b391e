"""The arms' risks from a weighted model of the outcome and a model of the exposure."""
