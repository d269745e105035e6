"""The default method: a primal-dual barrier augmented Lagrangian with curvature steps."""
