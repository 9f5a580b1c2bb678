"""The published ranking and enhancement."""
