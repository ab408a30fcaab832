"""Sending alerts to webhooks, chats, mail, pagers and Alertmanager. Each worker does so."""
