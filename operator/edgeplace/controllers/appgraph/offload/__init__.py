"""Decides which services leave a site whose battery is low, when they return, and how fast nodes must be."""
