"""Suites: ordered sets of named scenarios, which one env can play."""
