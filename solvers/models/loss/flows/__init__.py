"""Losses and their contagion."""
