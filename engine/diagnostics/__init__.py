"""How far a fit can be trusted, what it forecasts, and when the events surprise it."""
