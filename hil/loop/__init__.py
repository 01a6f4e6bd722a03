"""The tick, and the loops that repeat it."""
