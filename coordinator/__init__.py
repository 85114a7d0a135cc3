"""Off the gateway: what coordinates many sites, and the papers' studies."""
