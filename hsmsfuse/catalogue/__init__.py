"""Finding the MS scenes for each HS, in a folder or a STAC catalogue, and writing the manifest that `batch` takes."""
