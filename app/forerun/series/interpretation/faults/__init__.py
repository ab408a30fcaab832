"""Faults of an instrument that show in its readings: error codes, a change of unit, and freezes.

The readings stay stored as they were sent. Each function sees only those that it is given, so a
caller that cuts them at an origin lets nothing later reach its forecast.
"""
