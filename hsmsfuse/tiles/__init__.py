"""The fitted model, applied tile by tile."""
