"""Rules of exercise and future values by regression, and the dual bound."""
