"""Field plots and other features, from vector files and from tables of coordinates."""
