"""Tiny cases to vary, and comparisons of networks."""

from dataclasses import fields

import numpy as np

BUS = """
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 2 20 5 0 0 1 1 0 230 1 1.1 0.9;
3 1 90 30 0 0 1 1 0 230 1 1.1 0.9;
"""
GEN = """
1 60 0 80 -80 1.02 100 1 200 0;
2 50 0 60 -60 1.01 100 1 100 10;
"""
BRANCH = """
1 2 0.01 0.1 0.02 100 0 0 0 0 1 -30 30;
2 3 0.02 0.2 0.04 100 0 0 0 0 1 -30 30;
1 3 0.03 0.15 0 100 0 0 0 0 1 -30 30;
"""
GENCOST = """
2 0 0 3 0.01 10 5;
2 0 0 3 0.02 20 0;
"""

# Its sections end in a bare 0, with none of the comments that PSS/E adds.
RAW = """0, 100.0, 33, 0, 1, 60.0 / a comment
0 is how this title starts

1,'O''HARE  ',230.0,3,1,1,1,1.0,0.0,1.05,0.95
2,'B, 2/3',115.0,1,1,1,1,0.9,0.0,1.06,0.94
3 "C" 115.0 2
0
2,'1',1,1,1,50,10,5,2,3,-4
2,'2',0,1,1,500,100
3,'1',,,,7,1
0
3,'1',1,1.0,5.0
3,'2',0,9.0,9.0
0
1,'G1',10,0,50,-50,1.02,0,100,0,1,0,0,1,1,100,200,0
3,'A',10,0,50,-50,1.02,0,100,0,1,0,0,1,0,100,200,0
3,'B',10
0
2,-3,'1',0.01,0.1,0.02,100,0,0,0.001,0.002,0.003,0.004,1
2,3,'2',0.01,0.1,0.02,100,0,0,9,9,9,9,0
0
1,2,0,'1',1,1,1,0,0,2,'T',1
0.002,0.1,100
1.05,0,0,100
1.0,0
{ends}2,1,0,0,1.05,0.95,0,100,'',20.0,2,10
3,1,0,1,1.05,0.95,0,100,'',30.0,3,10
0
Q
""".format(ends="0\n" * 11)


def tiny(after="", *, bus=BUS, gen=GEN, branch=BRANCH, gencost=GENCOST):
    """The text of a three-bus case. With the usual tables, `after` stands on line 22."""
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    body = "".join(f"mpc.{name} = [{rows}];\n" for name, rows in tables.items() if rows is not None)
    return f"function mpc = tiny\nmpc.version = '2';\nmpc.baseMVA = 100;\n{body}{after}\n"


def assert_same_model(one, other):
    """Every number that a solver sees agrees."""
    assert one.reference == other.reference
    for part in ("buses", "generators", "branches", "costs"):
        for field in fields(getattr(one, part)):
            if field.name != "name":
                ours, theirs = (getattr(getattr(network, part), field.name) for network in (one, other))
                np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-14, err_msg=field.name)


def has_note(network, *words):
    return any(all(word in note for word in words) for note in network.notes)
