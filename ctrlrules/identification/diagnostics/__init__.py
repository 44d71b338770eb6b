"""What a test and its residual say against a model, and when they support no gains."""
