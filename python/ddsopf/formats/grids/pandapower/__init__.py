"""A pandapower net, or its JSON."""
