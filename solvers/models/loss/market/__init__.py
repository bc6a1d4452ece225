"""Loss surfaces from tranche quotes and tables."""
