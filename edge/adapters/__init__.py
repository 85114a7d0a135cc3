"""One protocol a module, behind the interface in `edge.adapters.base`."""
