"""Exchange ADMM: agents agree on a plan, and each shares only its schedule.

`rounds`, `participant`, `solver` and `policy` do no I/O. The others carry them over messages.
"""
