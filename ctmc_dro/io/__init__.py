"""Files and text: scenarios, arrival tables, saved results, exports and the report."""
