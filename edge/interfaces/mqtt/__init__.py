"""State, plans, alarms and commands over an MQTT broker."""
