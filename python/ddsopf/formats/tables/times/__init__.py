"""From a table's time columns to the instants at which its rows begin."""
