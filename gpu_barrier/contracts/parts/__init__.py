"""This package holds the building blocks of contracts: dates, levels, barriers, baskets, legs and claims."""
