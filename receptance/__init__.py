"""Structures, their modes and receptances, and feedback that moves some modes and keeps the rest."""
