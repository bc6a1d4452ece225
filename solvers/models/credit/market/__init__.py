"""Migration rates from published transition matrices."""
