"""The sections of a study's report, one to a module. `outline` lists them in order."""
