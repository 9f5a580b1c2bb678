"""Designing scenarios, and posing the OPF that withstands them."""
