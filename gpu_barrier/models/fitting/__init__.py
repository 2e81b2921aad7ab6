"""From option quotes to a model: the quotes as given, the smiles that they make, and the fits to those."""
