"""What all routes have in common: tokens, request bodies, replies, errors, middleware and the OpenAPI description."""
