"""Which scenarios and outages must the dispatch withstand?"""
