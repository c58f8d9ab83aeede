"""Makes a study's runs, each in a process of its own."""
