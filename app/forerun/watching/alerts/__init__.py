"""Alerting rules, the alerts that they open and resolve, and the delivery of webhooks."""
