"""Internal. The method: arrays in, arrays out. Images are (rows, columns, planes) or (pixels, planes)."""
