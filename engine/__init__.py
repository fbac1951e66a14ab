"""The Hawkes engine."""
