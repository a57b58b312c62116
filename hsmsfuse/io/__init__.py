"""The one place that opens files: rasters and tables in, rasters and text out."""
