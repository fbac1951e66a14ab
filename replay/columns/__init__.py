"""Which column of an unknown table holds what, judged by its title and its content together.

It sees only a `Table`, and no file, so a table in memory is judged in the same way.
"""
