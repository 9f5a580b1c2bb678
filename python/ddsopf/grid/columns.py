"""MATPOWER's column numbers, counted from 0, under MATPOWER's own names."""

BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)
PQ, PV, REF, NONE = 1, 2, 3, 4  # values of BUS_TYPE

GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX = range(10, 16)
APF = 20

F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)

MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)
PW_LINEAR, POLYNOMIAL = 1, 2  # values of MODEL

# A DC line's row starts with F_BUS and T_BUS, like a branch's.
DC_STATUS, DC_PF, DC_PT, DC_QF, DC_QT = range(2, 7)
DC_LOSS0, DC_LOSS1 = 15, 16

# Extra fields in which the converters keep what MATPOWER's tables cannot hold.
LOAD_OFFSET = "load_offset"  # rows of bus, MW, MVAr: added to PD and QD, they give the load itself
STAR_BUS = "star_bus"  # bus numbers: the star points of PSS/E's three-winding transformers
INNER_BUS = "inner_bus"  # bus numbers: what pandapower adds for a star point, an xward or an open end
ASSUMED_VOLTAGE_LIMITS = "assumed_voltage_limits"  # bus numbers: those whose limits are not the file's
NAMEPLATE = "branch_nameplate"  # per branch: its rating in MVA, whether or not that is a limit
CURRENT_RATED_AT = "branch_current_rated_at"  # per branch: the voltage at which its ratings equal its
# limit of current, or 0 if they limit apparent power

NAMES = {
    table: tuple(names.split())
    for table, names in {
        "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
        "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
        "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
        "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
        "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
        "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
        "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT",
    }.items()
}
