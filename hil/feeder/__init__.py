"""A feeder on the bench: a coordinator and its gateways as processes, on a broker and one simulated clock."""
