"""Mortality surfaces from life tables."""
