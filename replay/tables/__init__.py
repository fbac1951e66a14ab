"""Rows and columns, whatever their container: delimited text, JSON or typed columns."""
