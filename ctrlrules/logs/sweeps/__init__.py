"""From a table whose rows are frequencies to a `MeasuredResponse`."""
