"""An OPC UA server for SCADA, in a process of its own."""
