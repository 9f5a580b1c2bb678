"""Skip the pairs of a sample and an outage that are far from every limit. docs/screening.md explains how.

gauges  what is predicted: each limit after an outage, in a form without flat stretches
spread  how far a sample lies from the ordinary ones
pilot   the full solves that measure each outage's effect, and the screen made from them
fit     sharper forecasts for the outages that come near a limit
screen  which pairs need solving
"""
