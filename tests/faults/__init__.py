"""The fault suite: what goes wrong around a running service, each on loopback."""
