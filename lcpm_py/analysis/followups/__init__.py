"""Further questions put to an analysis or an effect: subgroups, curves and E-values."""
