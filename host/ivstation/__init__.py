"""Measure, archive and analyse the I-V curves of diodes and solar cells."""
