"""The Deliver tab."""
