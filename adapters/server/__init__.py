"""The HTTP server: metrics, health checks and the live page."""

from tickhawk.adapters.server.app import serve

__all__ = ["serve"]
