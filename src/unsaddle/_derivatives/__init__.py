"""Adapters that give a model its values and derivatives."""
