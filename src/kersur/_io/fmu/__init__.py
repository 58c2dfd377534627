"""Functional Mock-up Units: `description` lists the variables, and `unit.c` has the calls."""
