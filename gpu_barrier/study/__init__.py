"""This package reproduces Zou's (2023) study of the probability of a knock-in, given the final price."""
