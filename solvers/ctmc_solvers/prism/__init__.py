"""Models in the PRISM language. Storm parses them and writes them in JANI, a form in JSON, which is read here."""
