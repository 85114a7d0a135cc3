"""Exchange ADMM: agents agree on a plan, and each shares only its schedule.

`rounds`, `participant`, `solver` and `policy` are the mathematics, and do no I/O. The others carry it over messages.
"""
