"""The figures printed in Mezghani, Misra and Deka (2020), doi:10.1016/j.epsr.2020.106567."""

# Scenarios: violating, cost.
TABLE_1 = {
    1: ("100%", "1.904e5"),
    10: ("59.5%", "1.948e5"),
    20: ("25.0%", "1.948e5"),
    30: ("32.3%", "1.948e5"),
    50: ("12.2%", "1.948e5"),
}
# Ranking: iterations, scenarios, violating.
TABLE_2 = {"max_violation": ("5", "20", "0.1%"), "count": ("7", "28", "0%"), "hybrid": ("8", "29", "0%")}
TABLE_3 = {"max_violation": ("1", "6", "0%"), "count": ("2", "11", "0%"), "hybrid": ("2", "11", "0%")}
# Buses: buses, generators, lines, loads, loads that vary, cost, violating.
TABLE_4 = {
    24: ("24", "33", "38", "17", "17", "6.34e4", "87.5%"),
    73: ("73", "99", "120", "51", "51", "1.90e5", "100%"),
    118: ("118", "54", "186", "99", "99", "9.72e4", "100%"),
    1354: ("1,354", "260", "1,991", "673", "211", "1.26e6", "100%"),
}
# Buses: iterations, scenarios, violating, cost, distance in P, distance in V.
TABLE_5 = {
    24: ("3", "7", "0%", "6.502e4", "0.25", "0.0044"),
    73: ("1", "6", "0%", "1.948e5", "0.54", "0.0099"),
    118: ("3", "14", "0%", "9.802e4", "0.90", "0.037"),
    1354: ("6", "31", "0.1%", "1.263e6", "1.4", "0.051"),
}
# Ranking: iterations, scenarios, violating, cost, largest violation.
TABLE_6 = {
    "base": ("-", "1", "100%", "1.2620e6", "17.3%"),
    "max_violation": ("6", "31", "0.1%", "1.2633e6", "0.06%"),
    "count": ("6", "31", "2.3%", "1.2633e6", "0.34%"),
    "hybrid": ("8", "31", "0.1%", "1.2634e6", "0.04%"),
}
