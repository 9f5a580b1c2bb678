"""The power flow under the saturating response, with any state in any lane.

batch       the class: which rows get which attempt
kernel      the loop over samples, and when a lane switches, moves on or stops
work        one thread's scratch space
states      a group's demand and outages, put into lanes
generators  active output from an island's total, and switching at reactive limits
newton      the mismatch and one Newton step
sharing     the factors and the stiffness that the intact grid's samples share
chord       one step on those
small       the reactive limits within that step
checks      the limits and the values
"""

from ddsopf.engines.embedded.flow.saturating.batch import SaturatingPowerFlow

__all__ = ["SaturatingPowerFlow"]
