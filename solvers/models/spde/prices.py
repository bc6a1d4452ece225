"""The open equation has no instruments of its own. On a curve, those of the rates model work."""

INSTRUMENTS = ()
