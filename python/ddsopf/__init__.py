"""The cheapest AC dispatch that keeps every limit with a stated, certified probability."""
