"""Writes a feedforward in the forms that controllers take."""
