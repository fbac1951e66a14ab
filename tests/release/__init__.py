"""What each release promised, held against this checkout. `record.py` pins a new release."""
