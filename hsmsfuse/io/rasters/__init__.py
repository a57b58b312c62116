"""Internal. Raster files, read by window."""
