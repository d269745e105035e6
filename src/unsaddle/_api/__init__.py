"""The front door: argument forms, the choice of method, and the result."""
