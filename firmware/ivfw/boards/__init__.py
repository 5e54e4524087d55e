"""Board definitions: one module a board, holding its pin numbers."""
