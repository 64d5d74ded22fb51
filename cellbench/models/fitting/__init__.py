"""Fitting a cell model to whole logs."""
