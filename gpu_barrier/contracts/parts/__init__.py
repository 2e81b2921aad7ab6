"""What contracts are made of: dates, levels, barriers, baskets, legs and claims."""
