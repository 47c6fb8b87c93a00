"""The SQLite database of a node: its chain, its entries and its peers. All SQL of the registry is here."""
