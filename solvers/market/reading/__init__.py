"""From a table to curves: which way it runs, its maturities and days, the curve that is meant, and its conventions."""
