"""The types and allowed values of the public arguments, which every layer may use."""
