"""Unattended runs over a manifest of scenes."""
