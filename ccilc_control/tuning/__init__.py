"""Sweeps over weights and machines, and the choice of weights for a margin."""
