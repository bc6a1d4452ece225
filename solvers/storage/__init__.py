"""Files that are replaced whole, locks, and arrays that spill to disk."""
