"""The method: arrays in, arrays out. Images are (rows, columns, components) or (pixels, components)."""
