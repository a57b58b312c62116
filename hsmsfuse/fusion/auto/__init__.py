"""Internal. The stages of `preset: auto`."""
