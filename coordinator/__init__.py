"""Off the gateway: the place for code that coordinates many sites. It holds none yet."""
