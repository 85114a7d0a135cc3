"""Devices behind an MQTT broker."""

from edge.adapters.mqtt.adapter import MqttAdapter

__all__ = ["MqttAdapter"]
