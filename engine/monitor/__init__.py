"""What follows the live intensity: its scores, forecasts and bursts."""
