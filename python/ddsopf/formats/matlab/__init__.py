"""The small part of MATLAB's language that case files use. It can compute tables and nothing else."""
