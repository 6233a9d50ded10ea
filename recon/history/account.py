from .advice import advice_on_history as advise  # OLD-NAME
from .advice import advice_on_tags as advise_on_tags  # OLD-NAME
from .summary import Statistics as Statistics  # OLD-NAME
from .summary import rows_as_dicts as plain_rows  # OLD-NAME
from .summary import summarise_history as summarise  # OLD-NAME
from .summary import tag_table as tag_table  # OLD-NAME

__all__ = ["advise", "advise_on_tags", "plain_rows", "summarise"]  # OLD-NAME
