"""The station firmware."""
