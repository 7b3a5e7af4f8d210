"""Other projects' test suites, run through pghoist. `tests/outside/run` fetches and starts them."""
