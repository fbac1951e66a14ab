"""Kernels that follow an order book through a vendor's messages, to tell which are events."""
