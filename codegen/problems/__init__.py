"""CVXPY models. Each device's mathematics is written once here, and reused by every problem.

All quantities are scaled to about 1, and products of parameters arrive as one parameter.
`edge.policies.site_parameters` fills them in.
"""
