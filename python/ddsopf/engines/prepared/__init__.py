"""What the power-flow kernels of both engines read, worked out in Python as plain arrays.

layout       the order of the buses, the admittances, the branches
elimination  where each step of the saturating kernel's block elimination reads and writes
response     a dispatch under the saturating response
losses       what each outage takes away
attempts     where saturating samples start, and how they are solved
buffers      the check of a caller's arrays
"""
