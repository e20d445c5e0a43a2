"""The sections of a result's report.html."""
