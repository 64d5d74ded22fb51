"""Charge and energy, by the best measurement of current that the bench has. Pure."""
