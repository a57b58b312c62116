"""Pairs made from a reference cube."""
