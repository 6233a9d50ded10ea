from .sections.decisions import decision_blocks as decisions  # noqa: F401  # OLD-NAME
