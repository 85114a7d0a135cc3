"""The bench: plant physics, device emulators, scenarios and back-tests."""
