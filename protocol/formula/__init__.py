"""The formula language: its typed terms, and the parser that makes them."""
