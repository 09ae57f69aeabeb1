"""The whole recipe, from recordings and a lexicon to a system directory, as a sequence of the steps."""
