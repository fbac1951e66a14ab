"""Optimisers for comparison with Newton's method. Only a `method` setting loads them."""
