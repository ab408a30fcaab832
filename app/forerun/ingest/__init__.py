"""The ways in: collectors' routes, the MQTT subscriber and file imports."""
