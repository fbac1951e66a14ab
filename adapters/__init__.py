"""Live sources, sinks and checkpoint storage: one module per outside system."""
