"""The problem as the methods see it, its cones, and its reformulations."""
