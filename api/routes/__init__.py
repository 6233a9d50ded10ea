"""The routes of the HTTP API, with one module for each group of paths.

A route's function name and path make its operation id in OpenAPI, and its docstring is the description that users read.
The models' class names and docstrings are published too.
"""
