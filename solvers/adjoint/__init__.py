"""Reverse differentiation of a step that is written as a graph. It knows nothing of models or flows."""
