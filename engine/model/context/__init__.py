"""What the book and the last events add to a Hawkes intensity, learnt one event at a time."""
