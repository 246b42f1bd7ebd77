"""How numerical code is compiled, cached and spread over threads, and its array types."""
