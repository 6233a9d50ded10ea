from .expressions import evaluate_condition as evaluate_condition  # noqa: D100  # OLD-NAME

decide = evaluate_condition  # OLD-NAME
