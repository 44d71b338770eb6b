"""The Nyquist criterion and the margins on a measured frequency response."""
