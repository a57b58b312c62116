"""Files on HTTP and S3 servers: their names, their bytes, and the rasters and items that those hold."""
