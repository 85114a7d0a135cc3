from edgewatt_linebattery.emulator import LineBatteryEmulator

from hil.emulators.conformance import AdapterConformance


class TestLineBattery(AdapterConformance):
    kinds = ("battery",)

    def emulator(self, device):
        return LineBatteryEmulator([device])
