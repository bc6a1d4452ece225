"""What the libraries for workbooks leave out: percent formats, errors, and formulas that were never calculated."""
