"""Defaults, migrations, contagion and risky dates."""
