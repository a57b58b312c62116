"""The stages of Wei et al. 2015. Algorithm 1 is in `alternation`, and Algorithm 2 in `salsa`."""
