"""The physics of a site. It shares the site file with the controller, and none of its mathematics."""

from hil.plant.consumers import Car, PlantCharger
from hil.plant.devices import PlantBattery, PlantDevice, PlantMeter, PlantPv, Traits
from hil.plant.site import Plant

__all__ = ["Car", "Plant", "PlantBattery", "PlantCharger", "PlantDevice", "PlantMeter", "PlantPv", "Traits"]
