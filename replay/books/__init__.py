"""Kernels that follow an order book through a vendor's messages, for its events and its top."""
