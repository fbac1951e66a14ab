"""The asyncio loop that joins sources, the engine and sinks."""
