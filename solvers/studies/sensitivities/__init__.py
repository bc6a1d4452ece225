"""Derivatives of estimates to parameters and to today's curve."""
