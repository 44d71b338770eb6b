"""`recommend`: gains that suit every plausible model, the sample time and the noise."""
