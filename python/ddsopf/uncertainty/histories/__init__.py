"""Errors from published forecasts and actual levels, by zone or plant."""
