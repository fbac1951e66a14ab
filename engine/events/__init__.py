"""Ticks into events, for whole files and streams alike, and the window that holds them."""
