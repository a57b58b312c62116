"""Agencies' products. Each module describes one kind, and `io.stack` reads them all."""
