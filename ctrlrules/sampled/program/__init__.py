"""Any controller as one program: linear difference equations between limits, and how it is made."""
