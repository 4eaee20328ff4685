"""Evaluations: sizing, frontiers and the paper's studies. Private."""
