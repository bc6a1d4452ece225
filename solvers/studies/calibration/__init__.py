"""Fits a model's parameters to quoted volatilities."""
