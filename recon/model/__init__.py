"""What users write: the document, its expressions and units, and the Pyomo model that they become."""
