"""What the benchmarks share, and a module for each group of accuracy tables."""
