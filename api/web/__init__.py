"""The web pages: a shell that holds no data, and the fragments that it fetches with the token."""
