function mpc = example
%EXAMPLE  An invented 11-bus grid: a meshed 230 kV core and a 115 kV loop.
%   Cheap power in the north-west reaches the city through a congested line.

mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.05	0.95;
	2	2	0	0	0	0	1	1	0	230	1	1.05	0.95;
	3	1	70	20	0	0	1	1	0	230	1	1.05	0.95;
	4	1	190	55	0	0	2	1	0	230	1	1.05	0.95;
	5	2	60	18	0	0	2	1	0	230	1	1.05	0.95;
	6	1	45	12	0	0	1	1	0	230	1	1.05	0.95;
	7	1	50	16	0	15	2	1	0	115	1	1.05	0.95;
	8	2	40	12	0	0	2	1	0	115	1	1.05	0.95;
	9	1	30	10	0	0	2	1	0	115	1	1.05	0.95;
	10	1	25	8	0	0	2	1	0	115	1	1.05	0.95;
	11	1	40	14	0	0	1	1	0	230	1	1.05	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	210	0	150	-100	1.04	100	1	400	40;
	2	110	0	60	-40	1.04	100	1	110	20;
	2	80	0	50	-30	1.04	100	1	120	20;
	5	120	0	130	-60	1.03	100	1	250	20;
	8	40	0	60	-30	1.03	100	1	100	10;
];

%	from	to	r	x	b	rateA	rateB	rateC	tap	shift	status	angmin	angmax
mpc.branch = [
	1	2	0.008	0.06	0.1	200	0	0	0	0	1	-30	30;
	1	3	0.006	0.05	0.08	250	0	0	0	0	1	-30	30;
	1	6	0.01	0.08	0.12	200	0	0	0	0	1	-30	30;
	2	3	0.009	0.07	0.1	200	0	0	0	0	1	-30	30;
	2	4	0.01	0.075	0.12	140	0	0	0	0	1	-30	30;
	3	4	0.009	0.07	0.1	200	0	0	0	0	1	-30	30;
	4	5	0.006	0.05	0.06	200	0	0	0	0	1	-30	30;
	5	6	0.012	0.09	0.14	200	0	0	0	0	1	-30	30;
	4	7	0.002	0.08	0	150	0	0	0.98	0	1	-30	30;
	5	8	0.002	0.1	0	120	0	0	1	0	1	-30	30;
	7	8	0.03	0.11	0.02	80	0	0	0	0	1	-30	30;
	7	9	0.05	0.16	0.01	60	0	0	0	0	1	-30	30;
	8	10	0.04	0.14	0.01	60	0	0	0	0	1	-30	30;
	6	11	0.015	0.1	0.04	100	0	0	0	0	1	-30	30;
];

%	model	startup	shutdown	n	c2	c1	c0
mpc.gencost = [
	2	0	0	3	0.02	18	200;
	2	0	0	3	0.01	12	100;
	2	0	0	3	0.03	17	100;
	2	0	0	3	0.04	28	150;
	2	0	0	3	0.08	31	50;
];

mpc.bus_name = {
	'Riverside';
	'Quarry';
	'Crossroads';
	'City';
	'Harbour';
	'Meadow';
	'Old Town';
	'Mill';
	'Hilltop';
	'Lighthouse';
	'Orchard';
};
