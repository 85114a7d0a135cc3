"""The gateway's side of a local controller that runs `firmware_stub`."""
