"""The tables of a case that several models read: its keys, [space] and [curve]."""
