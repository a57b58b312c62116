"""The config: its keys, how their values are read, and how its layers are merged."""
