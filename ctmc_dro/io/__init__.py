"""Files and text: scenarios, arrival tables, saved results, tables and exports."""
