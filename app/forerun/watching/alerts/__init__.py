"""Alerting rules, the alerts that they open and resolve, silences, and sending alerts."""
