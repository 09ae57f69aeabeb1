"""The stages that lead from stored features to a model's, and their maths."""
