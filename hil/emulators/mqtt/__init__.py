"""Plant devices as MQTT clients."""

from hil.emulators.mqtt.emulator import MqttEmulator

__all__ = ["MqttEmulator"]
