"""The links to a host. None of them ever blocks."""
