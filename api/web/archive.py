from ..archive import write_study as write_study  # OLD-NAME
