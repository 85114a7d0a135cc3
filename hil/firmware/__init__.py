"""The bench with `firmware_stub` in the loop, as a process or under QEMU."""
