"""The stages of `preset: auto`."""
