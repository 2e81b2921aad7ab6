"""Zou's (2023) study of the knock-in probability given the final price."""
