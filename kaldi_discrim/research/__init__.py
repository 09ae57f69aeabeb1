"""The commands that change a model's structure or search its options, which no recipe needs."""
