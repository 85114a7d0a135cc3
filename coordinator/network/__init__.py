"""Balanced power networks: reading them, their AC power flow, and the branch-flow model of a radial one."""
