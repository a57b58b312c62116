"""The sample, and what is estimated from it about the two sensors."""
