"""Prometheus metrics: one table, read by the scrape collector and the OpenMetrics writer."""
