"""Stationary states, their growth rates, and the branches that they form as a parameter varies."""
