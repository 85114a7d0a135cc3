"""Puts plant devices on real protocols and real sockets."""
