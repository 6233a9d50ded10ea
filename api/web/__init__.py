"""The web pages: a shell that holds no data, and the fragments of HTML that it fetches with the token.

The address `#/studies` makes static/app.js fetch `GET /pages/studies` and show it in the shell. The routes under
`/pages` only read. The forms change things by calling the public routes, as any other client would.
"""
