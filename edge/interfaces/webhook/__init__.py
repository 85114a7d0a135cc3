"""Alarms to a web address."""
