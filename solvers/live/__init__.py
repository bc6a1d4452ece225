"""A live page of a case."""
